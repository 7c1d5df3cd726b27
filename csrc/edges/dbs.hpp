// The blocks of a destination block sparse index. A block is a stretch of rows with consecutive targets.
//
// Needs: pointers that start at 0, never descend and end at the number of rows or edges.
// Fast because it touches rows only, never edges.
#pragma once

#include <vector>

#include "common/types.hpp"

namespace neurograph {

// Walks the blocks. For each row that has edges, gives its relative target and where its edges end, after
// a first offset of 0. The outputs have room for every row. Returns how many rows were kept.
i64 decode_blocks(In<i64> block_index, In<i64> block_pointer, In<i64> row_pointer, Out<i64> targets,
                  Out<i64> offsets);

// The first row of each block. A block ends at a gap in the targets, or once it has over `most` edges.
std::vector<i64> encode_blocks(In<i64> targets, In<i64> offsets, i64 most);

}  // namespace neurograph
