#include "edges/ids.hpp"

#include <algorithm>
#include <atomic>

#include "common/simd.hpp"
#include "common/threads.hpp"
#include "edges/id_set.hpp"

namespace neurograph {
namespace {

constexpr i64 kGrain = 1 << 20;

// Runs scan(begin, end, found) on shares of [0, n), and joins what they find in order.
template <class Scan>
std::vector<i64> collect(i64 n, i64 grain, int threads, Scan scan) {
  threads = threads_for(n, grain, threads);
  std::vector<std::vector<i64>> found(threads);
  on_threads(threads,
             [&](int t) { scan(share_start(n, t, threads), share_start(n, t + 1, threads), found[t]); });
  for (int t = 1; t < threads; ++t) found[0].insert(found[0].end(), found[t].begin(), found[t].end());
  return std::move(found[0]);
}

}  // namespace

template <class Id>
std::pair<i64, i64> id_bounds(In<Id> ids, int threads, int path) {
  const auto extremes = collect(std::ssize(ids), kGrain, threads, [&](i64 begin, i64 end, auto& found) {
    const auto [low, high] = on_path(path, [=] {
      Id least = ids[begin], most = ids[begin];
      for (i64 i = begin; i < end; ++i) {
        const Id id = ids[i];
        least = id < least ? id : least;
        most = id > most ? id : most;
      }
      return std::pair(least, most);
    });
    found = {low, high};
  });
  return {std::ranges::min(extremes), std::ranges::max(extremes)};
}

i64 shift_ids(Out<u32> ids, u32 start, int threads, int path) {
  if (ids.empty()) return 0;
  if (start == 0) return id_bounds<u32>(ids, threads, path).second;
  return std::ranges::max(collect(std::ssize(ids), kGrain, threads, [&](i64 begin, i64 end, auto& found) {
    found.push_back(on_path(path, [=] {
      u32 most = 0;
      for (i64 i = begin; i < end; ++i) {
        const u32 id = ids[i];
        most = id > most ? id : most;
        ids[i] = id + start;
      }
      return most;
    }));
  }));
}

bool narrow_ids(In<i64> ids, i64 low, i64 stop, Out<u32> out, int threads, int path) {
  std::atomic<bool> outside = false;
  parallel_for(std::ssize(ids), kGrain / 2, threads, [&](i64 begin, i64 end) {
    const u64 most = on_path(path, [=] {
      u64 largest = 0;
      for (i64 i = begin; i < end; ++i) {
        const u64 id = ids[i], relative = id - low;
        largest = relative > largest ? relative : largest;
        out[i] = static_cast<u32>(id);
      }
      return largest;
    });
    if (begin < end && most >= static_cast<u64>(stop - low)) outside = true;
  });
  return !outside;
}

template <class Id>
void expand_runs(In<Id> keys, In<i64> offsets, Out<Id> out, int threads) {
  parallel_runs(offsets, kGrain, threads, [&](i64 first, i64 last) {
    for (i64 r = first; r < last; ++r)
      std::fill(out.data() + offsets[r], out.data() + offsets[r + 1], keys[r]);
  });
}

template <class Id>
std::vector<i64> find_ids(In<Id> ids, In<i64> wanted, int threads) {
  const IdSet set(wanted);
  return collect(std::ssize(ids), kGrain / 4, threads, [&](i64 begin, i64 end, auto& found) {
    for (i64 i = begin; i < end; ++i)
      if (set.contains(ids[i])) found.push_back(i);
  });
}

template <class Id>
bool ascending_runs(In<Id> ids, std::vector<i64>& offsets, int threads, int path) {
  constexpr i64 kStep = 64;
  std::atomic<bool> descends = false;
  offsets = collect(std::ssize(ids), kGrain, threads, [&](i64 begin, i64 end, auto& found) {
    if (begin == 0 && end > 0) found.push_back(begin++);
    on_path(path, [&] {
      for (i64 at = begin; at < end && !descends.load(std::memory_order_relaxed); at += kStep) {
        const i64 stop = std::min(end, at + kStep);
        const Id* id = ids.data();
        Id changes = 0;
        for (i64 i = at; i < stop; ++i) changes |= id[i] ^ id[at - 1];
        for (i64 i = at; changes && i < stop; ++i) {
          if (id[i] < id[i - 1]) descends = true;
          if (id[i] != id[i - 1]) found.push_back(i);
        }
      }
    });
  });
  offsets.push_back(std::ssize(ids));
  return !descends;
}

#define INSTANTIATE(Id)                                     \
  template std::pair<i64, i64> id_bounds(In<Id>, int, int); \
  template void expand_runs(In<Id>, In<i64>, Out<Id>, int); \
  template std::vector<i64> find_ids(In<Id>, In<i64>, int); \
  template bool ascending_runs(In<Id>, std::vector<i64>&, int, int);
INSTANTIATE(u32)
INSTANTIATE(i64)
#undef INSTANTIATE

}  // namespace neurograph
