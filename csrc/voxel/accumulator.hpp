// Adds weighted compressed rows in float64, a window of tiles at a time.
//
// The window's sums stay in the processor's cache, and only the blocks that were touched are read out and
// cleared. A column's terms are added in the order given and their products are exact, so the sums are the
// same on every vector path.
#pragma once

#include <vector>

#include "voxel/rows.hpp"

namespace neurograph {

struct Term {
  Row row;
  double weight;
};

class Accumulator {
 public:
  static constexpr i64 kWindow = 8;

  explicit Accumulator(int path)
      : path_(path), storage_(kWindow * kTile + 8), touched_(kWindow * kTileBlocks) {
    sums_ = storage_.data() + (-reinterpret_cast<std::uintptr_t>(storage_.data()) % 64) / sizeof(double);
  }

  // Sums the tiles [first, last), at most kWindow, and calls body(column, sums) for each block in use.
  template <class Body>
  void sum(In<Term> terms, i64 first, i64 last, Body body) {
    if (!add(terms, first, last)) return;
    for (i64 group = 0; group < (last - first) * kTileBlocks; group += 8) {
      for (u64 flags = load<u64>(&touched_[group]); flags; flags &= flags - 1) {
        const i64 block = group + std::countr_zero(flags) / 8;
        body(first * kTile + block * kBlock, sums_ + block * kBlock);
        std::fill_n(sums_ + block * kBlock, kBlock, 0.0);
      }
      std::memset(&touched_[group], 0, 8);
    }
  }

 private:
  struct Piece {
    const Term* term;
    i64 segment;
  };

  bool add(In<Term> terms, i64 first, i64 last);

  int path_;
  std::vector<double> storage_;
  std::vector<u8> touched_;
  std::vector<Piece> pieces_;
  double* sums_;
};

}  // namespace neurograph
