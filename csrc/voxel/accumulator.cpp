#include "voxel/accumulator.hpp"

#include <array>

#include "common/simd.hpp"

#if defined(__x86_64__)
#include <immintrin.h>
#endif

namespace neurograph {
namespace {

constexpr u32 kFull = 0xffff;

// Each of these adds the values at the set bits of a mask to 16 sums. They may read 16 values.
struct PlainBlock {
  template <class T>
  static void add(u32 mask, const u8* values, T weight, T* sums) {
    if (mask == kFull) {
      float given[kBlock];
      std::memcpy(given, values, sizeof given);
      for (i64 lane = 0; lane < kBlock; ++lane) sums[lane] += weight * given[lane];
      return;
    }
    for (; mask; mask &= mask - 1, values += 4) sums[std::countr_zero(mask)] += weight * load<float>(values);
  }
};

#if defined(__x86_64__)
// For each mask of 8 lanes: which value goes to each lane, or -1.
alignas(32) constexpr auto kSpread = [] {
  std::array<std::array<int, 8>, 256> table{};
  for (int mask = 0; mask < 256; ++mask)
    for (int lane = 0, next = 0; lane < 8; ++lane) table[mask][lane] = mask >> lane & 1 ? next++ : -1;
  return table;
}();

struct Avx2Block {
  template <class T>
  [[gnu::target("avx2,popcnt")]] static void add(u32 mask, const u8* values, T weight, T* sums) {
    for (const u32 half : {mask & 255, mask >> 8}) {
      const __m256i lanes = _mm256_load_si256(reinterpret_cast<const __m256i*>(&kSpread[half]));
      const __m256 packed = _mm256_loadu_ps(reinterpret_cast<const float*>(values));
      const __m256 unused = _mm256_castsi256_ps(_mm256_srai_epi32(lanes, 31));
      const __m256 spread = _mm256_andnot_ps(unused, _mm256_permutevar8x32_ps(packed, lanes));
      if constexpr (sizeof(T) == 4) {
        _mm256_store_ps(sums, _mm256_load_ps(sums) + weight * spread);
      } else {
        const __m128 low = _mm256_castps256_ps128(spread), high = _mm256_extractf128_ps(spread, 1);
        _mm256_store_pd(sums, _mm256_load_pd(sums) + weight * _mm256_cvtps_pd(low));
        _mm256_store_pd(sums + 4, _mm256_load_pd(sums + 4) + weight * _mm256_cvtps_pd(high));
      }
      values += 4 * std::popcount(half), sums += 8;
    }
  }
};

struct Avx512Block {
  template <class T>
  [[gnu::target("avx512f,avx512dq")]] static void add(u32 mask, const u8* values, T weight, T* sums) {
    const __m512 spread = _mm512_maskz_expand_ps(static_cast<__mmask16>(mask), _mm512_loadu_ps(values));
    if constexpr (sizeof(T) == 4) {
      _mm512_store_ps(sums, _mm512_load_ps(sums) + weight * spread);
    } else {
      // The forms with a mask, since GCC 12 warns of its own headers in those without.
      const __m512d low = _mm512_maskz_cvtps_pd(0xff, _mm512_maskz_extractf32x8_ps(0xff, spread, 0));
      const __m512d high = _mm512_maskz_cvtps_pd(0xff, _mm512_maskz_extractf32x8_ps(0xff, spread, 1));
      _mm512_store_pd(sums, _mm512_load_pd(sums) + weight * low);
      _mm512_store_pd(sums + 8, _mm512_load_pd(sums + 8) + weight * high);
    }
  }
};
#endif

// Fetches the segment that comes `next` meanwhile, since it lies in another row.
template <class Block, class T>
void add_segment(const Segment segment, T weight, const Segment& next, T* __restrict sums) {
  const u8 *values = segment.values, *const end = segment.end();
  const u8 *ahead = next.heads, *const last = next.end();
  auto fetch = [&] {
    __builtin_prefetch(ahead), __builtin_prefetch(ahead + 64);
    ahead += last - ahead > 128 ? 128 : 0;
  };
  if (!segment.blocks) {
    i64 k = 0;
    for (; k + 2 * kBlock <= segment.count; k += 2 * kBlock) {
      fetch();
      Block::add(kFull, values + 4 * k, weight, sums + k);
      Block::add(kFull, values + 4 * (k + kBlock), weight, sums + k + kBlock);
    }
    for (; k < segment.count; ++k) sums[k] += weight * load<float>(values + 4 * k);
    return;
  }
  auto add_block = [&](i64 b) {
    const u32 mask = segment.mask(b);
    if (values > end) damaged();
    Block::add(mask, values, weight, sums + segment.place(b));
    values += 4 * i64{std::popcount(mask)};
  };
  i64 b = 0;
  for (fetch(); b + 4 <= segment.blocks; b += 4) {
    fetch();
    add_block(b), add_block(b + 1), add_block(b + 2), add_block(b + 3);
  }
  for (; b < segment.blocks; ++b) add_block(b);
  if (values != end) damaged();
}

}  // namespace

void Accumulator::sum(In<Piece> pieces, i64 width, TileSums& sums) {
  const i64 n = std::ssize(pieces), padded = (width + kBlock - 1) / kBlock * kBlock;
  auto add_all = [&]<class Block>(Block) {
    auto add = [&]<class T>(i64 first, i64 last, T* to) {
      for (i64 p = first; p < last; ++p)
        add_segment<Block>(pieces[p].segment, static_cast<T>(pieces[p].weight),
                           pieces[std::min(p + 1, n - 1)].segment, to);
    };
    if (!batch_) {
      std::fill_n(sums.at, padded, 0.0);
      return add(0, n, sums.at);
    }
    float* __restrict batch = batch_->at;
    for (i64 first = 0; first < n; first += kBatch) {
      add(first, std::min(n, first + kBatch), batch);
      for (i64 c = 0; c < padded; ++c) sums.at[c] = (first ? sums.at[c] : 0) + batch[c], batch[c] = 0;
    }
  };
#if defined(__x86_64__)
  if (path_ == kAvx512) return on_avx512([&] { add_all(Avx512Block{}); });
  if (path_ == kAvx2) return on_avx2([&] { add_all(Avx2Block{}); });
#endif
  add_all(PlainBlock{});
}

}  // namespace neurograph
