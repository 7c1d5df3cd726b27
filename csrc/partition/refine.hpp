// One sweep of greedy k-way refinement: each cell in turn moves to the part to which it has the most edges,
// if that part has room. Recursive bisection never revisits an early cut; sweeps that at first accept small
// losses, as in annealing, recover much of what that costs.
//
// The graph is the rows of the cells `first ...` of a symmetric matrix without a diagonal. A table with an
// entry for each part, cleared through the list of those touched, makes a cell cost only its degree.
#pragma once

#include "common/types.hpp"

namespace neurograph {

// `owner` and `weights` cover all cells. `room` is the weight that each part may still gain; a part with
// its `most_room` gives no more away. A cell's edges to its own part count for less, by a random share of
// up to `heat`. Returns the number of edges by which the moves lowered the cut.
i64 refine(i64 first, In<i64> offsets, In<i64> neighbours, In<i64> strengths, In<double> weights,
           Out<i64> owner, Out<double> room, In<double> most_room, double heat, u64 seed);

}  // namespace neurograph
