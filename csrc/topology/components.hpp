// Components and a long path of a (q, i, j)-digraph, without its edges.
//
// Each shared q-simplex stays a middle vertex between the simplices that it joins, and inclusion is only the
// steps to facets. That keeps reachability, in time and memory that are linear in the factors. Needs: the
// transposed factors (near.hpp), whose inclusion is the facets, with fewer than 2^32 - 1 vertices in all.
#pragma once

#include <vector>

#include "topology/near.hpp"

namespace neurograph {

// Labels count from 0 in order of each component's first node. Both return the number of components.
i64 weak_components(const Factors& reversed, Out<u32> labels, Control& control);
i64 strong_components(const Factors& reversed, Out<u32> labels, Control& control);

// The nodes of a simple path: a longest path among the strong components, each crossed by a shortest one.
std::vector<i64> long_path(const Factors& reversed, Control& control);

}  // namespace neurograph
