// Stable sorts of edges by node id.
//
// Needs: `low` and `high` to bound the keys. Fast because ids are dense small integers: one counting
// pass (two if the ids are many) groups a whole column, and a cell's few thousand edges are then sorted (by a
// network of vector comparisons, or else by radix), and all their columns permuted, inside the cache.
#pragma once

#include <vector>

#include "common/types.hpp"

namespace neurograph {

// Fills `order` so that keys[order] ascends, and gives the distinct keys and the offsets of their runs.
template <class Id>
void group_by_key(In<Id> keys, i64 low, i64 high, Out<i64> order, std::vector<i64>& distinct,
                  std::vector<i64>& offsets, int threads);

struct MovedColumn {
  const u8* from;
  u8* to;
  i64 width;
};

// Copies the columns in stable order of keys from a narrow range, without a permutation in between. Returns
// where the rows of each key from `low` to `high` end.
template <class Id>
std::vector<i64> sort_by_dense_key(In<Id> keys, i64 low, i64 high, const std::vector<MovedColumn>& columns,
                                   int threads);

// Copies the columns with the rows of each run in stable order of their keys.
template <class Id>
void sort_within_runs(In<Id> keys, In<i64> offsets, const std::vector<MovedColumn>& columns, int threads,
                      int path);

}  // namespace neurograph
