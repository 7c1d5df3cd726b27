// Compressed rows back into entries: by their numbers, or by column for a transposed copy.
//
// Needs: ranges within the matrix. A row's directory leads to a stretch of columns without reading the rest.
#pragma once

#include "voxel/rows.hpp"

namespace neurograph {

// The entries in some ranges, where row r has entries before[r] .. before[r + 1] - 1. An output may be empty.
void decode(const Stored& matrix, In<i64> before, In<i64> starts, In<i64> counts, Out<u32> columns,
            Out<float> values, int threads);

// Adds to `counts` the entries of each column in the rows [first, last).
void count_columns(const Stored& matrix, i64 first, i64 last, Out<i64> counts, int threads);

// Appends the entries of the rows [first, last) in column low + c at cursors[c], which stops at limits[c].
void split_columns(const Stored& matrix, i64 first, i64 last, i64 low, Out<i64> cursors, In<i64> limits,
                   Out<u32> rows, Out<float> values, int threads);

}  // namespace neurograph
