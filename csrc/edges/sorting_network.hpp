// Sorts a few thousand 32-bit numbers by a bitonic network, for callers on a vector path.
//
// Needs: a power of two of rows. Fast because it has no branches, and because the sorted sequence runs down
// one lane after another: nearly all comparisons are then between whole rows, without a shuffle, and three
// stages are done in registers for each pass over memory.
#pragma once

#include <utility>

#include "common/types.hpp"

namespace neurograph::network {

constexpr int kLanes = 8;
using Row [[gnu::vector_size(4 * kLanes), gnu::aligned(4), gnu::may_alias]] = u32;

inline void compare(Row& low, Row& high) {
  const Row a = low, b = high;
  low = a < b ? a : b;
  high = a < b ? b : a;
}

// Lane i of `out` becomes lane I[i] of `a` and `b` side by side.
template <int... I>
void shuffle(Row& out, const Row& a, const Row& b) {
#if defined(__clang__)
  out = __builtin_shufflevector(a, b, I...);
#else
  out = __builtin_shuffle(a, b, Row{I...});
#endif
}

// Compares lane i of `a` with lane i ^ Flip of `b`, which may be the same row. The lane without `Bit` gets
// the smaller number.
template <int Flip, int Bit, int... I>
void compare_lanes(Row& a, Row& b, std::integer_sequence<int, I...>) {
  Row low = a, high;
  shuffle<(I ^ Flip)...>(high, b, b);
  compare(low, high);
  shuffle<((I ^ Flip) + (I & Bit ? kLanes : 0))...>(b, low, high);
  shuffle<(I + (I & Bit ? kLanes : 0))...>(a, low, high);
}

// log2(N) stages of a merge, between rows that lie multiples of `stride` apart.
template <int N>
void stages(Row* rows, i64 n, i64 stride) {
  for (Row* block = rows; block < rows + n; block += N * stride)
    for (Row* first = block; first < block + stride; ++first) {
      Row held[N];
#pragma GCC unroll 8
      for (int i = 0; i < N; ++i) held[i] = first[i * stride];
#pragma GCC unroll 3
      for (int step = N / 2; step > 0; step /= 2)
#pragma GCC unroll 8
        for (int i = 0; i < N; ++i)
          if (!(i & step)) compare(held[i], held[i | step]);
#pragma GCC unroll 8
      for (int i = 0; i < N; ++i) first[i * stride] = held[i];
    }
}

// Sorts each lane of each `span` rows, given that it is bitonic.
inline void merge(Row* rows, i64 n, i64 span) {
  for (; span >= 8; span /= 8) stages<8>(rows, n, span / 8);
  if (span == 4) stages<4>(rows, n, 1);
  if (span == 2) stages<2>(rows, n, 1);
}

// Joins sorted sequences of Width / 2 lanes in pairs.
template <int Width>
void join_lanes(Row* rows, i64 n) {
  constexpr std::make_integer_sequence<int, kLanes> lanes;
  for (i64 i = 0; i < n / 2; ++i) {
    Row ends[] = {rows[i], rows[n - 1 - i]};
    compare_lanes<Width - 1, Width / 2>(ends[0], ends[1], lanes);
    for (Row& row : ends) {
      if constexpr (Width > 4) compare_lanes<2, 2>(row, row, lanes);
      if constexpr (Width > 2) compare_lanes<1, 1>(row, row, lanes);
    }
    rows[i] = ends[0], rows[n - 1 - i] = ends[1];
  }
  merge(rows, n, n);
}

// `items` has n >= 2 rows. Afterwards the k-th smallest is in row k % n and lane k / n.
inline void sort(u32* items, i64 n) {
  Row* rows = reinterpret_cast<Row*>(items);
  for (i64 span = 2; span <= n; span *= 2) {
    for (Row* block = rows; block < rows + n; block += span)
      for (i64 i = 0; i < span / 2; ++i) compare(block[i], block[span - 1 - i]);
    merge(rows, n, span / 2);
  }
  join_lanes<2>(rows, n);
  join_lanes<4>(rows, n);
  join_lanes<8>(rows, n);
}

}  // namespace neurograph::network
