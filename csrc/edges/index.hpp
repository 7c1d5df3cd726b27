// The two-table index of SYN2 and SONATA: looking ranges up, checking them, and building the tables.
//
// A table row is a pair (start, end). Needs: nothing of a table, whose rows are checked here. Fast because a
// look-up touches only the rows of its answer, and because building sorts one packed word per run of edges.
#pragma once

#include <vector>

#include "common/types.hpp"

namespace neurograph {

struct RangeList {
  std::vector<i64> starts, counts;
};

// The pairs as ranges, without empty ones; a negative start also means empty. Returns the position of the
// first pair that runs backwards or past `limit`, or -1.
i64 pairs_to_ranges(In<i64> pairs, i64 limit, RangeList& ranges);

// Sorts and merges ranges, and gives them again with one more row at each end, within [0, limit).
// Returns a row that is listed twice, or -1.
i64 tidy_ranges(RangeList& ranges, i64 limit, RangeList& widened);

// `keys` are the ids of the widened rows, and `wanted` is not empty. Returns the first such row that is
// listed though its id is not wanted, or the reverse; or -1.
i64 first_mismatch(In<i64> keys, const RangeList& widened, const RangeList& ranges, In<i64> wanted);

// A run of at most 2^20 rows is one word: its first row, above its length less one.
constexpr int kRunBits = 20;

// The key and the word of each run of equal keys. The outputs have room for every row. Returns their number.
template <class Id>
i64 pack_runs(In<Id> keys, i64 first_row, Out<Id> run_keys, Out<i64> words);

// Turns words, grouped by `offsets`, into pairs, joining a node's touching runs. Rewrites
// `offsets` to delimit the pairs, and returns their number.
i64 unpack_runs(In<i64> words, Out<i64> offsets, Out<i64> pairs);

// Adds one to bin (key - low) >> shift for each key, or with `runs_only` for each run of equal keys.
template <class Id>
void count_keys(In<Id> keys, i64 low, int shift, bool runs_only, Out<i64> bins);

// out[i] = table[(keys[i] - low) >> shift].
template <class Id>
void look_up_bins(In<Id> keys, i64 low, int shift, In<u32> table, Out<u32> out, int threads);

}  // namespace neurograph
