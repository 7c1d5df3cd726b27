// Random numbers that are the same on every platform, which those of <random>'s distributions are not.
#pragma once

#include <bit>
#include <utility>

#include "common/types.hpp"

namespace neurograph {

// Blackman and Vigna's xoshiro256**, seeded by SplitMix64.
class Random {
 public:
  Random(u64 seed, u64 stream) {
    u64 at = mixed(mixed(seed + golden) ^ stream);
    for (u64& word : state_) word = mixed(at += golden);
  }

  u64 next() {
    const u64 result = std::rotl(state_[1] * 5, 7) * 9, shifted = state_[1] << 17;
    state_[2] ^= state_[0];
    state_[3] ^= state_[1];
    state_[1] ^= state_[2];
    state_[0] ^= state_[3];
    state_[2] ^= shifted;
    state_[3] = std::rotl(state_[3], 45);
    return result;
  }

  // Exactly uniform on [0, n), for n > 0.
  u64 below(u64 n) {
    const u64 mask = ~u64{0} >> std::countl_zero((n - 1) | 1);
    for (;;)
      if (const u64 value = next() & mask; value < n) return value;
  }

  void shuffle(Out<u32> items) {
    for (u64 n = items.size(); n > 1; --n) std::swap(items[n - 1], items[below(n)]);
  }

 private:
  static constexpr u64 golden = 0x9e3779b97f4a7c15;

  static u64 mixed(u64 x) {
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9;
    x = (x ^ (x >> 27)) * 0x94d049bb133111eb;
    return x ^ (x >> 31);
  }

  u64 state_[4];
};

}  // namespace neurograph
