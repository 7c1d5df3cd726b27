#include "voxel/hilbert.hpp"

#include "common/threads.hpp"

namespace neurograph {

void hilbert_keys(In<u32> points, int bits, Out<i64> keys, int threads) {
  parallel_for(std::ssize(keys), 1 << 14, threads, [=](i64 begin, i64 end) {
    for (i64 i = begin; i < end; ++i) {
      u32 x[3] = {points[3 * i], points[3 * i + 1], points[3 * i + 2]};
      u64 gray = 0;
      for (int bit = bits - 1; bit >= 0; --bit) {
        const u32 lower = (1u << bit) - 1;
        // Each choice of octant reflects or swaps the axes of all finer levels.
        for (u32& axis : x) {
          const u32 set = axis >> bit & 1, swap = set ? 0 : (x[0] ^ axis) & lower;
          x[0] ^= set ? lower : swap;
          axis ^= swap;
          gray = gray << 1 | set;
        }
      }
      for (int shift = 1; shift < 64; shift *= 2) gray ^= gray >> shift;
      keys[i] = static_cast<i64>(gray);
    }
  });
}

}  // namespace neurograph
