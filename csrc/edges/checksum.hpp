// A checksum that is a sum over items, each mixed with its position (docs/file-layouts.md defines it).
//
// Parts can be summed by any ranks in any order, and an append extends the sum without reading the rest.
// The mixing is one-to-one, so a change to any single item always shows. Fast because it vectorises.
#pragma once

#include "common/types.hpp"

namespace neurograph {

// Of items of 1, 2, 4 or 8 bytes, the first of which has position `first`.
u64 checksum_items(In<u8> items, i64 item_bytes, i64 first, int threads, int path);

// The same for a column that has keys[i] in rows starts[i] .. starts[i] + counts[i] - 1.
u64 checksum_ranges(In<i64> keys, In<i64> starts, In<i64> counts);

}  // namespace neurograph
