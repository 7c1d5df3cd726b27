#include "edges/sort.hpp"

#include <algorithm>
#include <bit>
#include <cstdlib>
#include <numeric>
#include <utility>

#include "common/rows.hpp"
#include "common/simd.hpp"
#include "common/threads.hpp"
#include "edges/sorting_network.hpp"

namespace neurograph {
namespace {

constexpr i64 kGrain = 1 << 16;

// For a stable counting pass: where each thread's share of [0, n) starts in each bucket.
template <class Bucket>
std::vector<std::vector<i64>> plan_shares(i64 n, i64 buckets, Bucket bucket, int threads) {
  threads = threads_for(n, std::max(kGrain, 2 * buckets), threads);
  std::vector<std::vector<i64>> cursors(threads);
  on_threads(threads, [&](int t) {
    cursors[t].assign(buckets, 0);
    i64* count = cursors[t].data();
    const i64 end = share_start(n, t + 1, threads);
    for (i64 i = share_start(n, t, threads); i < end; ++i) ++count[bucket(i)];
  });
  i64 place = 0;
  for (i64 b = 0; b < buckets; ++b)
    for (auto& cursor : cursors) place += std::exchange(cursor[b], place);
  return cursors;
}

// Lists the rows by bucket. Returns where each bucket ends.
template <class Bucket>
std::vector<i64> distribute(i64 buckets, Bucket bucket, Out<i64> out, int threads) {
  const i64 n = std::ssize(out);
  auto cursors = plan_shares(n, buckets, bucket, threads);
  threads = static_cast<int>(cursors.size());
  on_threads(threads, [&](int t) {
    i64* cursor = cursors[t].data();
    const i64 end = share_start(n, t + 1, threads);
    for (i64 i = share_start(n, t, threads); i < end; ++i) out[cursor[bucket(i)]++] = i;
  });
  return std::move(cursors.back());
}

// The same for so many keys that their cursors, and the lines that those point to, would not stay in the
// cache: first by the upper half of the bits, and then each group, which does fit, by the lower half. Returns
// nothing if that would not help, or if one group would need much memory.
template <class Key>
std::vector<i64> distribute_twice(i64 keys, Key key, Out<i64> out, int threads) {
  constexpr int kRowBits = 44;
  const i64 n = std::ssize(out);
  const int shift = static_cast<int>(std::bit_width(static_cast<u64>(keys)) + 1) / 2;
  if (keys < 1 << 16 || n < 1 << 19 || n >> kRowBits || shift + kRowBits > 63) return {};
  int near = 0;  // Keys that are nearly in order stay in the cache anyway.
  for (i64 s = 0, step = n / 128; s < 64; ++s)
    near += std::abs(static_cast<i64>(key(2 * s * step) - key(2 * s * step + 1024 + 37 * s))) < keys / 64;
  if (near > 48) return {};
  const i64 width = i64{1} << shift, n_groups = (keys + width - 1) / width;
  auto cursors = plan_shares(n, n_groups, [=](i64 row) { return key(row) >> shift; }, threads);
  std::vector<i64> groups = cursors.front();
  groups.push_back(n);
  for (i64 g = 0; g < n_groups; ++g)
    if (groups[g + 1] - groups[g] > n / 16) return {};
  const int shares = static_cast<int>(cursors.size());
  on_threads(shares, [&](int t) {
    i64 *cursor = cursors[t].data(), *items = out.data();
    const i64 end = share_start(n, t + 1, shares);
    for (i64 i = share_start(n, t, shares); i < end; ++i) {
      const i64 k = static_cast<i64>(key(i));
      items[cursor[k >> shift]++] = (k & (width - 1)) << kRowBits | i;
    }
  });
  std::vector<i64> ends(n_groups * width);
  parallel_runs(groups, kGrain, threads, [&](i64 first, i64 last) {
    std::vector<i64> items;
    for (i64 g = first; g < last; ++g) {
      items.assign(out.begin() + groups[g], out.begin() + groups[g + 1]);
      i64 *cursor = ends.data() + g * width, *rows = out.data();
      for (i64 item : items) ++cursor[item >> kRowBits];
      std::exclusive_scan(cursor, cursor + width, cursor, groups[g]);
      for (i64 item : items) rows[cursor[item >> kRowBits]++] = item & ((i64{1} << kRowBits) - 1);
    }
  });
  return ends;
}

// Sorts one run. An item is its key above its position, so that sorting items keeps ties in order.
class RunSorter {
 public:
  explicit RunSorter(int path = kPlain) : path_(path) {}

  template <class Id>
  void sort(const Id* keys, i64 n, i64 first_row, i64* order) {
    if (path_ == kPlain || n < kShortestNetwork || n > kLongestNetwork ||
        !on_path(path_, [=] { return by_network(keys, n, first_row, order); }))
      by_digits(keys, n, first_row, order);
  }

 private:
  static constexpr int kWidestDigit = 11;
  // Outside these lengths, the network's padding or its log^2 stages cost more than it saves.
  static constexpr i64 kShortestNetwork = 9, kLongestNetwork = 2048;

  // The smallest key, and the bits that the others need beyond it.
  template <class Id>
  static std::pair<Id, int> extent(const Id* keys, i64 n) {
    Id low = keys[0], high = keys[0];
    for (i64 i = 0; i < n; ++i) low = std::min(low, keys[i]), high = std::max(high, keys[i]);
    return {low, static_cast<int>(std::bit_width(static_cast<u64>(high) - static_cast<u64>(low)))};
  }

  template <class Id>
  void by_digits(const Id* keys, i64 n, i64 first_row, i64* order) {
    const auto [low, bits] = extent(keys, n);
    if (bits > 32 || n >> 32) {
      std::iota(order, order + n, first_row);
      std::stable_sort(order, order + n,
                       [&](i64 a, i64 b) { return keys[a - first_row] < keys[b - first_row]; });
      return;
    }
    if (std::ssize(items_) < n) items_.resize(n), spare_.resize(n);
    u64 *from = items_.data(), *to = spare_.data();
    for (i64 i = 0; i < n; ++i) from[i] = static_cast<u64>(keys[i] - low) << 32 | i;
    if (n < 40) {
      std::sort(from, from + n);
    } else {
      const int widest = n < 256 ? 7 : n < 512 ? 9 : kWidestDigit;
      const int passes = (bits + widest - 1) / widest, digit = (bits + passes - 1) / passes;
      for (int pass = 0; pass < passes; ++pass, std::swap(from, to))
        radix_pass(from, to, n, 32 + pass * digit, u32{1} << digit);
    }
    for (i64 i = 0; i < n; ++i) order[i] = first_row + static_cast<u32>(from[i]);
  }

  // False if a key and its position do not fit in 32 bits together.
  template <class Id>
  static bool by_network(const Id* keys, i64 n, i64 first_row, i64* order) {
    const auto [low, bits] = extent(keys, n);
    const int row_bits = static_cast<int>(std::bit_width(static_cast<u64>(n - 1)));
    if (bits + row_bits > 32) return false;
    alignas(64) u32 items[kLongestNetwork];
    const i64 rows = (i64{1} << row_bits) / network::kLanes;
    const u32 count = static_cast<u32>(n), row_mask = (u32{1} << row_bits) - 1;
    for (u32 i = 0; i < count; ++i) items[i] = static_cast<u32>(keys[i] - low) << row_bits | i;
    std::fill(items + n, items + rows * network::kLanes, ~u32{0});
    network::sort(items, rows);
    for (i64 lane = 0; lane * rows < n; ++lane)
      for (i64 row = 0; row < std::min(rows, n - lane * rows); ++row)
        order[lane * rows + row] = first_row + (items[row * network::kLanes + lane] & row_mask);
    return true;
  }

  static void radix_pass(const u64* from, u64* to, i64 n, int shift, u32 buckets) {
    u32 cursor[1 << kWidestDigit];
    std::fill_n(cursor, buckets, 0);
    for (i64 i = 0; i < n; ++i) ++cursor[from[i] >> shift & (buckets - 1)];
    std::exclusive_scan(cursor, cursor + buckets, cursor, u32{0});
    for (i64 i = 0; i < n; ++i) to[cursor[from[i] >> shift & (buckets - 1)]++] = from[i];
  }

  int path_;
  std::vector<u64> items_, spare_;
};

// Fills the n rows from `begin` on. Meanwhile it fetches up to `ahead` rows after them, a line at a time:
// the processor does not foresee reads in sorted order, and stalls on a burst of prefetches.
template <class Width>
void permute(const u8* from, u8* to, Width w, const i64* order, i64 begin, i64 n, i64 ahead) {
  constexpr i64 kStep = 16;
  const u8* next = from + (begin + n) * w;
  to += begin * w;
  i64 i = 0;
  for (; i + kStep <= n; i += kStep) {
    for (i64 at = i * w; at < std::min(i + kStep, ahead) * w; at += 64) {
      __builtin_prefetch(next + at, 0, 2);
      __builtin_prefetch(to + n * w + at, 1, 2);
    }
#pragma GCC unroll 16
    for (i64 k = 0; k < kStep; ++k) std::memcpy(to + (i + k) * w, from + order[i + k] * w, w);
  }
  for (; i < n; ++i) std::memcpy(to + i * w, from + order[i] * w, w);
}

}  // namespace

template <class Id>
void group_by_key(In<Id> keys, i64 low, i64 high, Out<i64> order, std::vector<i64>& distinct,
                  std::vector<i64>& offsets, int threads) {
  const i64 n = std::ssize(keys);
  const u64 span = static_cast<u64>(high) - static_cast<u64>(low);
  auto key = [=](i64 row) { return static_cast<u64>(keys[row]) - static_cast<u64>(low); };
  offsets.push_back(0);
  if (span < static_cast<u64>(std::max<i64>(n, 256))) {
    auto ends = distribute_twice(span + 1, key, order, threads);
    if (ends.empty()) ends = distribute(span + 1, key, order, threads);
    for (i64 b = 0; b < std::ssize(ends); ++b)
      if (ends[b] > offsets.back()) distinct.push_back(low + b), offsets.push_back(ends[b]);
    return;
  }
  // Sparse ids: group by the upper bits, then sort each group on its own.
  const int digit = std::min(16, static_cast<int>(std::bit_width(static_cast<u64>(n))));
  const int shift = std::max(0, static_cast<int>(std::bit_width(span)) - digit);
  auto groups = distribute((span >> shift) + 1, [=](i64 row) { return key(row) >> shift; }, order, threads);
  groups.insert(groups.begin(), 0);
  parallel_runs(groups, kGrain, threads, [&](i64 first, i64 last) {
    RunSorter sorter;
    std::vector<Id> local;
    std::vector<i64> rows;
    for (i64 g = first; g < last; ++g) {
      rows.assign(order.begin() + groups[g], order.begin() + groups[g + 1]);
      local.clear();
      for (i64 row : rows) local.push_back(keys[row]);
      if (std::ranges::is_sorted(local)) continue;
      sorter.sort(local.data(), std::ssize(local), 0, &order[groups[g]]);
      for (i64 i = groups[g]; i < groups[g + 1]; ++i) order[i] = rows[order[i]];
    }
  });
  for (i64 i = 0; i < n; ++i)
    if (i + 1 == n || keys[order[i]] != keys[order[i + 1]])
      distinct.push_back(keys[order[i]]), offsets.push_back(i + 1);
}

template <class Id>
std::vector<i64> sort_by_dense_key(In<Id> keys, i64 low, i64 high, const std::vector<MovedColumn>& columns,
                                   int threads) {
  const i64 n = std::ssize(keys);
  auto bucket = [key = keys.data(), low](i64 row) { return key[row] - low; };
  auto cursors = plan_shares(n, high - low + 1, bucket, threads);
  threads = static_cast<int>(cursors.size());
  on_threads(threads, [&](int t) {
    const std::vector<i64> starts = cursors[t];
    const i64 begin = share_start(n, t, threads), end = share_start(n, t + 1, threads);
    for (const MovedColumn& column : columns) {
      cursors[t] = starts;
      with_width(column.width, [=, cursor = cursors[t].data(), from = column.from, to = column.to](auto w) {
        for (i64 i = begin; i < end; ++i) std::memcpy(to + cursor[bucket(i)]++ * w, from + i * w, w);
      });
    }
  });
  return std::move(cursors.back());
}

template <class Id>
void sort_within_runs(In<Id> keys, In<i64> offsets, const std::vector<MovedColumn>& columns, int threads,
                      int path) {
  parallel_runs(offsets, kGrain, threads, [&](i64 first, i64 last) {
    RunSorter sorter(path);
    std::vector<i64> order;
    i64 copied = offsets[first];  // Runs that are in order already are copied together.
    auto copy_up_to = [&](i64 row) {
      for (const auto [from, to, width] : columns)
        if (row > copied) std::memcpy(to + copied * width, from + copied * width, (row - copied) * width);
    };
    for (i64 r = first; r < last; ++r) {
      const i64 begin = offsets[r], n = offsets[r + 1] - begin;
      if (std::ranges::is_sorted(keys.subspan(begin, n))) continue;
      copy_up_to(begin);
      copied = begin + n;
      if (std::ssize(order) < n) order.resize(n);
      sorter.sort(keys.data() + begin, n, begin, order.data());
      const i64 ahead = std::min<i64>(offsets[last] - copied, 1 << 12);
      for (const MovedColumn& column : columns)
        with_width(column.width,
                   [&](auto w) { permute(column.from, column.to, w, order.data(), begin, n, ahead); });
    }
    copy_up_to(offsets[last]);
  });
}

#define INSTANTIATE(Id)                                                                                \
  template void group_by_key(In<Id>, i64, i64, Out<i64>, std::vector<i64>&, std::vector<i64>&, int);   \
  template std::vector<i64> sort_by_dense_key(In<Id>, i64, i64, const std::vector<MovedColumn>&, int); \
  template void sort_within_runs(In<Id>, In<i64>, const std::vector<MovedColumn>&, int, int);
INSTANTIATE(u32)
INSTANTIATE(i64)
#undef INSTANTIATE

}  // namespace neurograph
