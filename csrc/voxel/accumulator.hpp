// Adds up weighted segments of one tile, whose sums stay in the processor's cache.
//
// Adding in float32 is twice as fast as in float64. So unless the sums must be `exact`, a batch of segments
// is added in float32, and the batches in float64. A sum then errs by at most kBatch * 2^-24 of its terms'
// magnitudes.
#pragma once

#include <memory>

#include "voxel/rows.hpp"

namespace neurograph {

struct Piece {
  Segment segment;
  double weight;
};

struct alignas(64) TileSums {
  double at[kTile];
};

class Accumulator {
 public:
  static constexpr i64 kBatch = 100;

  Accumulator(int path, bool exact) : path_(path), batch_(exact ? nullptr : new Batch()) {}

  // Sets the first `width` sums from one or more pieces.
  void sum(In<Piece> pieces, i64 width, TileSums& sums);

 private:
  struct alignas(64) Batch {
    float at[kTile];
  };

  int path_;
  std::unique_ptr<Batch> batch_;
};

}  // namespace neurograph
