#include "edges/index.hpp"

#include <algorithm>
#include <bit>
#include <numeric>

#include "common/threads.hpp"
#include "edges/id_set.hpp"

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

// A radix sort by start.
void sort_ranges(RangeList& ranges, i64 limit) {
  const i64 n = std::ssize(ranges.starts);
  const int bits = static_cast<int>(std::bit_width(static_cast<u64>(limit))), widest = n < 4096 ? 8 : 13;
  const int passes = (bits + widest - 1) / widest, digit = (bits + passes - 1) / passes;
  RangeList spare{std::vector<i64>(n), std::vector<i64>(n)};
  std::vector<i64> cursors(1 << digit);
  for (int shift = 0; shift < bits; shift += digit, std::swap(ranges, spare)) {
    auto bucket = [&](i64 start) { return start >> shift & ((1 << digit) - 1); };
    std::ranges::fill(cursors, 0);
    for (i64 start : ranges.starts) ++cursors[bucket(start)];
    std::exclusive_scan(cursors.begin(), cursors.end(), cursors.begin(), i64{0});
    for (i64 i = 0; i < n; ++i) {
      const i64 to = cursors[bucket(ranges.starts[i])]++;
      spare.starts[to] = ranges.starts[i];
      spare.counts[to] = ranges.counts[i];
    }
  }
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

i64 tidy_ranges(RangeList& ranges, i64 limit, RangeList& widened) {
  if (!std::ranges::is_sorted(ranges.starts)) sort_ranges(ranges, limit);
  reserve(widened, ranges.starts.size());
  std::size_t kept = 0;
  for (i64 i = 0, end = -1; i < std::ssize(ranges.starts); ++i) {
    const i64 start = ranges.starts[i], count = ranges.counts[i];
    if (start < end) return start;
    if (start == end) {
      ranges.counts[kept - 1] += count;
    } else {
      ranges.starts[kept] = start;
      ranges.counts[kept++] = count;
    }
    end = start + count;
    extend(widened, std::max<i64>(start - 1, 0), std::min(end + 1, limit));
  }
  ranges.starts.resize(kept);
  ranges.counts.resize(kept);
  return -1;
}

i64 first_mismatch(In<i64> keys, const RangeList& widened, const RangeList& ranges, In<i64> wanted) {
  const IdSet set(wanted);
  i64 before = 0;  // The keys of earlier widened ranges.
  for (std::size_t r = 0, w = 0; r < ranges.starts.size(); ++r) {
    const i64 start = ranges.starts[r], end = start + ranges.counts[r];
    if (start >= widened.starts[w] + widened.counts[w]) before += widened.counts[w++];
    auto key = [&](i64 row) { return keys[before + row - widened.starts[w]]; };
    if (start > widened.starts[w] && set.contains(key(start - 1))) return start - 1;
    for (i64 row = start; row < end; ++row)
      if ((row == start || key(row) != key(row - 1)) && !set.contains(key(row))) return row;
    if (end < widened.starts[w] + widened.counts[w] && set.contains(key(end))) return end;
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

i64 unpack_runs(In<i64> words, Out<i64> offsets, Out<i64> pairs) {
  i64 n = 0;
  for (i64 node = 1, i = 0; node < std::ssize(offsets); ++node) {
    for (i64 end = -1; i < offsets[node]; ++i) {
      const i64 word = words[i], start = word >> kRunBits;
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
#undef INSTANTIATE

}  // namespace neurograph
