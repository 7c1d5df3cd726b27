// Stable orders of edges by node id, as permutations, so that any number of columns can follow.
//
// Needs: `low` and `high` to bound the keys. Fast because ids are dense small integers: one counting
// pass groups a whole column, and a cell's few thousand edges are then radix-sorted inside the cache.
#pragma once

#include <vector>

#include "common/types.hpp"

namespace neurograph {

// Fills `order` so that keys[order] ascends, and gives the distinct keys and the offsets of their runs.
template <class Id>
void group_by_key(In<Id> keys, i64 low, i64 high, Out<i64> order, std::vector<i64>& distinct,
                  std::vector<i64>& offsets, int threads);

// Fills `order` so that keys[order] ascends within each run. Returns whether any row moved.
template <class Id>
bool sort_within_runs(In<Id> keys, In<i64> offsets, Out<i64> order, int threads);

}  // namespace neurograph
