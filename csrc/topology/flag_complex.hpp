// Walks the directed flag complex: every ordered tuple with an edge from each vertex to each later one.
//
// Needs: a graph without self-edges whose rows ascend, and valid roots (first vertices). Fast because a
// root's out-neighbours are renumbered into a small bit matrix, in which extending a simplex is an AND of a
// few words and counting its extensions is a popcount. Around hubs, sorted lists are intersected until the
// candidates are few enough. Within a dimension, simplices come in lexicographic order.
#pragma once

#include <vector>

#include "common/control.hpp"
#include "topology/relation.hpp"

namespace neurograph {

struct Walk {
  Relation graph;
  In<i64> roots;
  i64 max_dim;
  int threads;
  int path;
};

// For each root, its simplices by dimension, without trailing zeros.
std::vector<std::vector<i64>> count_simplices(const Walk& walk, Control& control);

// Adds to table[vertex * (max_dim + 1) + d] the d-simplices that contain the vertex.
void count_participation(const Walk& walk, Out<i64> table, Control& control);

// One dimension of the complex as a prefix tree. Simplex s ends with the vertex last[s], and its extensions
// are the simplices first_child[s] .. first_child[s + 1] - 1 of the next dimension.
struct Level {
  u32* last;
  u32* first_child;  // Null at the top.
};

// starts[r * (max_dim + 1) + d] is the number of the first d-simplex of root r. The caller sets the last
// entry of each first_child.
void build_levels(const Walk& walk, In<i64> starts, const std::vector<Level>& levels, Control& control);

}  // namespace neurograph
