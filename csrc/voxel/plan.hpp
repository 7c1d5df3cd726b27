// Chooses the stored and cached rows whose weighted sum answers a query in the fewest bytes.
//
// Needs: distinct positions within the maps. Caches of consecutive rows give intervals, and the cheapest
// cover by those is a shortest path along the rows. Regions are no intervals, so the cover is found with and
// without the regions that lie wholly inside, and the cheaper one is taken. Nothing is ever subtracted: that
// keeps a sum without terms exactly zero.
#pragma once

#include <vector>

#include "voxel/rows.hpp"

namespace neurograph {

struct Layout {
  // The matrix, then the caches of intervals, then that of regions if there is one.
  std::vector<Stored> matrices;
  // For each cache of intervals: row i sums the rows bounds[i] .. bounds[i + 1] - 1, each times its size.
  std::vector<In<i64>> bounds;
  In<i32> row_of, region_of;  // By position; -1 for none. A position without a row has no region.
  In<i64> row_sizes, region_sizes;
};

struct Plan {
  std::vector<i64> which, rows, weights;
  i64 cost = 0;
};

Plan plan_query(const Layout& layout, In<i64> positions);

}  // namespace neurograph
