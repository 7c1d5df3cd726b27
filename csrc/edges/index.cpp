#include "edges/index.hpp"

#include <algorithm>

#include "common/threads.hpp"
#include "edges/ids.hpp"
#include "edges/sort.hpp"

namespace neurograph {
namespace {

// Appends rows [start, stop), joining them to a last range that they touch or overlap.
void extend(RangeList& list, i64 start, i64 stop) {
  if (!list.starts.empty() && start <= list.starts.back() + list.counts.back()) {
    list.counts.back() = stop - list.starts.back();
  } else {
    list.starts.push_back(start);
    list.counts.push_back(stop - start);
  }
}

void reserve(RangeList& list, std::size_t n) {
  list.starts.reserve(n);
  list.counts.reserve(n);
}

}  // namespace

i64 pairs_to_ranges(In<i64> pairs, i64 limit, RangeList& ranges) {
  reserve(ranges, pairs.size() / 2);
  for (i64 i = 0; i < std::ssize(pairs) / 2; ++i) {
    const i64 start = pairs[2 * i], end = pairs[2 * i + 1];
    if (start < 0 || start == end) continue;
    if (end < start || end > limit) return i;
    ranges.starts.push_back(start);
    ranges.counts.push_back(end - start);
  }
  return -1;
}

i64 tidy_ranges(RangeList& ranges, i64 limit, RangeList& widened, int threads) {
  std::vector<i64> order;
  if (!std::ranges::is_sorted(ranges.starts)) {
    std::vector<i64> distinct, offsets;
    order.resize(ranges.starts.size());
    group_by_key<i64>(ranges.starts, 0, limit, order, distinct, offsets, threads);
  }
  RangeList merged;
  reserve(merged, ranges.starts.size());
  reserve(widened, ranges.starts.size());
  for (i64 i = 0, end = 0; i < std::ssize(ranges.starts); ++i) {
    const i64 at = order.empty() ? i : order[i], start = ranges.starts[at];
    if (start < end) return start;
    end = start + ranges.counts[at];
    extend(merged, start, end);
    extend(widened, std::max<i64>(start - 1, 0), std::min(end + 1, limit));
  }
  ranges = std::move(merged);
  return -1;
}

i64 first_mismatch(In<i64> keys, const RangeList& widened, const RangeList& ranges, In<i64> wanted,
                   int threads) {
  if (keys.empty()) return -1;
  std::vector<i64> hits;
  if (wanted.size() > 1) hits = find_ids(keys, wanted, threads);
  std::size_t hit = 0, range = 0;
  i64 at = 0;
  for (std::size_t w = 0; w < widened.starts.size(); ++w) {
    for (i64 row = widened.starts[w]; row < widened.starts[w] + widened.counts[w]; ++row, ++at) {
      const bool is_wanted =
          wanted.size() == 1 ? keys[at] == wanted[0] : hit < hits.size() && hits[hit] == at;
      hit += is_wanted;
      if (range < ranges.starts.size() && row == ranges.starts[range] + ranges.counts[range]) ++range;
      if (is_wanted != (range < ranges.starts.size() && row >= ranges.starts[range])) return row;
    }
  }
  return -1;
}

template <class Id>
i64 pack_runs(In<Id> keys, i64 first_row, Out<Id> run_keys, Out<i64> words) {
  i64 n = 0;
  for (i64 i = 0, start = 0; i < std::ssize(keys); start = i) {
    const Id key = keys[i];
    while (++i < std::ssize(keys) && keys[i] == key) {
    }
    run_keys[n] = key;
    words[n++] = (first_row + start) << kRunBits | (i - start - 1);
  }
  return n;
}

i64 unpack_runs(In<i64> words, In<i64> order, Out<i64> offsets, Out<i64> pairs) {
  constexpr i64 kAhead = 24;
  i64 n = 0;
  for (i64 node = 1, i = 0; node < std::ssize(offsets); ++node) {
    for (i64 end = -1; i < offsets[node]; ++i) {
      if (i + kAhead < std::ssize(order)) __builtin_prefetch(&words[order[i + kAhead]]);
      const i64 word = words[order.empty() ? i : order[i]], start = word >> kRunBits;
      if (start != end) pairs[2 * n++] = start;
      pairs[2 * n - 1] = end = start + (word & ((1 << kRunBits) - 1)) + 1;
    }
    offsets[node] = n;
  }
  return n;
}

template <class Id>
void count_keys(In<Id> keys, i64 low, int shift, bool runs_only, Out<i64> bins) {
  for (i64 i = 0; i < std::ssize(keys); ++i)
    if (!runs_only || i == 0 || keys[i] != keys[i - 1]) ++bins[(keys[i] - low) >> shift];
}

template <class Id>
void look_up_bins(In<Id> keys, i64 low, int shift, In<u32> table, Out<u32> out, int threads) {
  parallel_for(std::ssize(keys), 1 << 18, threads, [=](i64 begin, i64 end) {
    for (i64 i = begin; i < end; ++i) out[i] = table[(keys[i] - low) >> shift];
  });
}

#define INSTANTIATE(Id)                                       \
  template i64 pack_runs(In<Id>, i64, Out<Id>, Out<i64>);     \
  template void count_keys(In<Id>, i64, int, bool, Out<i64>); \
  template void look_up_bins(In<Id>, i64, int, In<u32>, Out<u32>, int);
INSTANTIATE(u32)
INSTANTIATE(i64)

}  // namespace neurograph
