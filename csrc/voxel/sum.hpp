// Weighted sums of compressed rows: for one query, or for the many groups of rows that a cache holds.
//
// Needs: rows within their matrices, which all have the same columns. Threads share the groups of a cache, or
// the tiles of a query, with heavy tiles in parts. The parts follow from the data, so no sum depends on the
// number of threads. Caches are summed exactly, in the sense of accumulator.hpp.
#pragma once

#include "voxel/encode.hpp"

namespace neurograph {

// Term k is weights[k] times row rows[k] of matrix which[k]; of the first, if `which` is empty.
struct Terms {
  In<Stored> matrices;
  In<i64> which, rows, weights;
};

// Column c stands for items[offsets[c]] .. items[offsets[c + 1] - 1].
struct Members {
  In<i64> offsets;
  In<u32> items;
};

// These write into an output of zeros: a sum for each column, or for each position of each column. The second
// returns the largest magnitude, which is infinite if a sum is no finite float.
void sum_columns(const Terms& terms, Out<double> sums, bool exact, int threads, int path);
float sum_positions(const Terms& terms, const Members& positions, Out<float> volume, bool exact, int threads,
                    int path);

// Group g has the terms groups[g] .. groups[g + 1] - 1.
std::vector<Encoded> encode_groups(const Terms& terms, In<i64> groups, int threads, int path);

// Adds each group's sum for a column, times shares[k], to entry labels.items[k] of the group's row of
// `table`.
void tabulate_groups(const Terms& terms, In<i64> groups, const Members& labels, In<i64> shares,
                     Out<double> table, int threads, int path);

}  // namespace neurograph
