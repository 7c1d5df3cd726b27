// What the cases share: seeded choices, and a check that ends the run.
//
// A case makes valid input and compares the kernels with a plain loop. It then damages whatever Python passes
// on unchecked, and keeps to the conditions that Python does enforce. Buffers have exactly the size that
// Python gives them, so that AddressSanitizer sees any step beyond.
#pragma once

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <initializer_list>
#include <limits>
#include <numeric>
#include <vector>

#include "common/simd.hpp"
#include "common/types.hpp"

#define EXPECT(condition) \
  ((condition) ? void() : (std::fprintf(stderr, "%s:%d: %s\n", __FILE__, __LINE__, #condition), std::abort()))

namespace neurograph::fuzz {

using Index = std::vector<i64>;
constexpr i64 kMost = std::numeric_limits<i64>::max();

// SplitMix64, since the distributions of <random> differ between libraries.
class Dice {
 public:
  explicit Dice(u64 seed) : state_(seed) {}

  u64 bits() {
    u64 z = state_ += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9, z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return z ^ z >> 31;
  }
  i64 below(i64 n) { return bits() % n; }
  bool one_in(i64 n) { return !below(n); }
  i64 among(std::initializer_list<i64> values) { return values.begin()[below(values.size())]; }
  int threads() { return one_in(8) ? 3 : 1; }

  i64 instead_of(i64 value) {
    const u64 old = value;
    if (one_in(3)) return among({0, -1, 1ll << 31, 1ll << 32, 1ll << 62, kMost, -kMost - 1});
    return one_in(2) ? old ^ u64{1} << below(64) : old + below(7) - 3;
  }

  // Offsets that cut [0, total) into n pieces, some of them empty.
  Index cuts(i64 n, i64 total) {
    Index offsets{0};
    for (i64 i = 1; i < n; ++i) offsets.push_back(std::min(total, offsets.back() + below(2 * total / n + 2)));
    offsets.push_back(total);
    return offsets;
  }

 private:
  u64 state_;
};

// Ascending ranges within [0, total) that do not overlap, and their rows.
struct SomeRanges {
  Index starts, counts, rows;

  SomeRanges(Dice& dice, i64 total) {
    const Index cuts = dice.cuts(dice.among({1, 3, 40}), total);
    for (size_t i = 0; i + 1 < cuts.size(); ++i) {
      if (dice.one_in(3)) continue;
      starts.push_back(cuts[i]), counts.push_back(cuts[i + 1] - cuts[i]);
      for (i64 row = cuts[i]; row < cuts[i + 1]; ++row) rows.push_back(row);
    }
  }
};

}  // namespace neurograph::fuzz
