#include "voxel/accumulator.hpp"

#include <array>

#include "common/simd.hpp"

#if defined(__x86_64__)
#include <immintrin.h>
#endif

namespace neurograph {
namespace {

// Each of these adds the values at the set bits of a mask to 16 sums. They may read 16 values.
struct PlainBlock {
  static void add(u32 mask, const u8* values, double weight, double* sums) {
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
  [[gnu::target("avx2,popcnt")]] static void add(u32 mask, const u8* values, double weight, double* sums) {
    const __m256d factor = _mm256_set1_pd(weight);
    for (const u32 half : {mask & 255, mask >> 8}) {
      const __m256i lanes = _mm256_load_si256(reinterpret_cast<const __m256i*>(&kSpread[half]));
      const __m256 packed = _mm256_loadu_ps(reinterpret_cast<const float*>(values));
      const __m256 unused = _mm256_castsi256_ps(_mm256_srai_epi32(lanes, 31));
      const __m256 spread = _mm256_andnot_ps(unused, _mm256_permutevar8x32_ps(packed, lanes));
      _mm256_store_pd(sums, _mm256_load_pd(sums) + factor * _mm256_cvtps_pd(_mm256_castps256_ps128(spread)));
      _mm256_store_pd(sums + 4,
                      _mm256_load_pd(sums + 4) + factor * _mm256_cvtps_pd(_mm256_extractf128_ps(spread, 1)));
      values += 4 * std::popcount(half), sums += 8;
    }
  }
};

struct Avx512Block {
  [[gnu::target("avx512f,avx512dq")]] static void add(u32 mask, const u8* values, double weight,
                                                      double* sums) {
    const __m512d factor = _mm512_set1_pd(weight);
    const __m512 spread = _mm512_maskz_expand_ps(static_cast<__mmask16>(mask), _mm512_loadu_ps(values));
    // The forms with a mask, since GCC 12 warns of its own headers in those without.
    const __m512d low = _mm512_maskz_cvtps_pd(0xff, _mm512_maskz_extractf32x8_ps(0xff, spread, 0));
    const __m512d high = _mm512_maskz_cvtps_pd(0xff, _mm512_maskz_extractf32x8_ps(0xff, spread, 1));
    _mm512_store_pd(sums, _mm512_fmadd_pd(low, factor, _mm512_load_pd(sums)));
    _mm512_store_pd(sums + 8, _mm512_fmadd_pd(high, factor, _mm512_load_pd(sums + 8)));
  }
};
#endif

// `ahead` leads from this row's bytes to those of the row that comes next, which are fetched meanwhile.
template <class Block>
void add_segment(const Segment segment, double weight, std::uintptr_t ahead, double* __restrict sums,
                 u8* __restrict touched) {
  auto fetch = [=](const u8* at) {
    __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<std::uintptr_t>(at) + ahead));
  };
  const u8* values = segment.values;
  if (!segment.blocks) {
    i64 k = 0;
    for (; k + kBlock <= segment.count; k += kBlock) {
      fetch(values + 4 * k);
      for (i64 lane = k; lane < k + kBlock; ++lane) sums[lane] += weight * load<float>(values + 4 * lane);
    }
    for (; k < segment.count; ++k) sums[k] += weight * load<float>(values + 4 * k);
    std::memset(touched, 1, (segment.count + kBlock - 1) / kBlock);
    return;
  }
  for (const u8* head = segment.masks; head < values; head += 64) fetch(head);
  for (i64 b = 0; b < segment.blocks; ++b) {
    const u32 mask = load<u16>(segment.masks + 2 * b);
    const i64 place = segment.places[b];
    fetch(values);
    Block::add(mask, values, weight, sums + place * kBlock);
    touched[place] = 1;
    values += 4 * std::popcount(mask);
  }
}

}  // namespace

bool Accumulator::add(In<Term> terms, i64 first, i64 last) {
  pieces_.clear();
  for (const Term& term : terms)
    if (const i64 i = term.row.find(first); i < term.row.size() && term.row.tile(i) < last)
      pieces_.push_back({&term, i});
  auto place = [&](size_t p) {
    const Piece& piece = pieces_[std::min(p, pieces_.size() - 1)];
    return reinterpret_cast<std::uintptr_t>(piece.term->row.place(piece.segment));
  };
  auto add_all = [&]<class Block>(Block) {
    for (size_t p = 0; p < pieces_.size(); ++p) {
      const auto [row, weight] = *pieces_[p].term;
      const std::uintptr_t ahead = place(p + 1) - place(p);
      for (i64 i = pieces_[p].segment; i < row.size() && row.tile(i) < last; ++i) {
        const i64 tile = row.tile(i) - first;
        if (tile < 0) damaged();
        add_segment<Block>(row[i], weight, ahead, sums_ + tile * kTile, &touched_[tile * kTileBlocks]);
      }
    }
  };
#if defined(__x86_64__)
  if (path_ == kAvx512) on_avx512([&] { add_all(Avx512Block{}); });
  if (path_ == kAvx2) on_avx2([&] { add_all(Avx2Block{}); });
#endif
  if (path_ == kPlain) add_all(PlainBlock{});
  return !pieces_.empty();
}

}  // namespace neurograph
