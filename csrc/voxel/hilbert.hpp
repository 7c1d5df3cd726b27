// The place of each point along a Hilbert curve through a cube of 2^bits a side.
//
// Needs: three coordinates a point, below 2^bits, and at most 21 bits. The method is Skilling's ("Programming
// the Hilbert curve", 2004). The points of an aligned cube of side 2^k agree in all but the last 3k bits.
#pragma once

#include "common/types.hpp"

namespace neurograph {

void hilbert_keys(In<u32> points, int bits, Out<i64> keys, int threads);

}  // namespace neurograph
