// The faces of simplices, as numbers: their facets, and the q-simplices by which they are near to others.
//
// Simplices of dimension q and above share one numbering, dimension after dimension. Needs: a whole complex
// up to some dimension. Fast because only facets are searched for, along paths of the prefix tree that
// consecutive simplices mostly share; every smaller face is then a chain of table look-ups.
#pragma once

#include <vector>

#include "topology/flag_complex.hpp"

namespace neurograph {

// facets[s * (dim + 1) + k] = base + the number of simplex s of that dimension without its vertex k.
// `sizes` has the number of simplices in each dimension.
void find_facets(const std::vector<Level>& levels, In<i64> sizes, i64 dim, i64 base, Out<u32> facets,
                 int threads, Control& control);

struct Incidence {
  Relation facets;
  i64 q;
  i64 index;  // The position to drop; past the end means the last.
  bool novel;
};

// For simplices first .. first + n - 1, the distinct q-simplices of out() or in(). With no `items`, sets
// offsets[1 .. n] to their numbers; with them, fills them in.
void list_incidences(const Incidence& rule, i64 first, Out<i64> offsets, Out<u32> items, int threads,
                     Control& control);

// The transpose of rows `from` onwards of a relation, with ascending rows. `offsets` starts as zeros.
void transpose(const Relation& relation, i64 from, Out<i64> offsets, Out<u32> items, Control& control);

}  // namespace neurograph
