// The rows of a (q, i, j)-digraph, from its factors: simplex s leads to all that `inclusion` reaches from it,
// and to `others` of each of its `own` q-simplices. With the transposed factors, this gives columns.
//
// Needs: simplices numbered as in faces.hpp, of which those from `low` on are nodes. Fast because a row is a
// union in a bitmap: no hashing, no duplicates, and it comes out sorted.
#pragma once

#include "common/control.hpp"
#include "topology/relation.hpp"

namespace neurograph {

struct Factors {
  Relation inclusion, own, others;
  i64 low, total;
};

// Nodes count from 0. Sets counts[r] to the length of the row of nodes[r].
void count_near(const Factors& factors, In<i64> nodes, Out<i64> counts, int threads, int path,
                Control& control);

// The rows of the nodes from `first` on, at the given offsets.
void list_near(const Factors& factors, i64 first, In<i64> offsets, Out<u32> out, int threads, int path,
               Control& control);

}  // namespace neurograph
