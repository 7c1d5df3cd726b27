// Single passes over a column of node ids, which are u32 or i64.
//
// Needs: outputs of the stated size. Fast because each loop is threaded and either vectorises or
// tests one bit per edge.
#pragma once

#include <utility>
#include <vector>

#include "common/types.hpp"

namespace neurograph {

// The smallest and the largest id. Needs at least one.
template <class Id>
std::pair<i64, i64> id_bounds(In<Id> ids, int threads, int path);

// Adds `start` to every id, in place, and returns the largest id as it was before (0 if there is none).
i64 shift_ids(Out<u32> ids, u32 start, int threads, int path);

// Copies ids into 32 bits. Returns whether all lie in [low, stop), which must fit.
bool narrow_ids(In<i64> ids, i64 low, i64 stop, Out<u32> out, int threads, int path);

// Fills rows offsets[i] .. offsets[i + 1] - 1 with keys[i].
template <class Id>
void expand_runs(In<Id> keys, In<i64> offsets, Out<Id> out, int threads);

// The positions of the ids that are among `wanted`, which ascends and is not empty.
template <class Id>
std::vector<i64> find_ids(In<Id> ids, In<i64> wanted, int threads);

// If the ids never descend, gives the offsets of their runs. Otherwise returns false, usually early.
template <class Id>
bool ascending_runs(In<Id> ids, std::vector<i64>& offsets, int threads, int path);

}  // namespace neurograph
