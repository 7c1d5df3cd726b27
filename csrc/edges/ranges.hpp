// Ranges of rows: merging, expanding, and moving the rows they name.
//
// Needs: ranges and rows within their columns; outputs of exactly the size of the result.
// Fast because a range costs one memcpy, whatever its length, and single rows are prefetched.
#pragma once

#include <vector>

#include "common/types.hpp"

namespace neurograph {

// Drops empty ranges and joins touching ones, in place. Returns how many are left.
i64 merge_ranges(Out<i64> starts, Out<i64> counts);

void expand_ranges(In<i64> starts, In<i64> counts, Out<i64> rows);

void gather_ranges(In<u8> column, i64 width, In<i64> starts, In<i64> counts, Out<u8> out);

void copy_ranges(In<u8> column, i64 width, In<i64> starts, In<i64> counts, Out<u8> out, In<i64> out_starts,
                 In<i64> out_counts);

void take_rows(In<u8> column, i64 width, In<i64> rows, Out<u8> out, int threads);

// Cuts the runs that `offsets` delimits to the ranges: the run of each piece, and the pieces' offsets.
void cut_runs(In<i64> offsets, In<i64> starts, In<i64> counts, std::vector<i64>& runs,
              std::vector<i64>& piece_offsets);

// Gives each of several arriving pieces its place: starts[i] = cursors[slots[i]], which then moves on.
void claim_places(In<i64> slots, In<i64> counts, Out<i64> cursors, Out<i64> starts);

// A list of ranges that is packed into, or unpacked from, message buffers a few rows at a time.
class RangeCursor {
 public:
  RangeCursor() = default;
  RangeCursor(const i64* starts, const i64* counts) : starts_(starts), counts_(counts) {}

  // These three handle the next `rows` rows of one column, and do not move the cursor.
  void pack(const u8* column, i64 width, i64 rows, u8* buffer) const;
  void unpack(const u8* buffer, i64 width, i64 rows, u8* column) const;
  void copy(const u8* column, i64 width, i64 rows, RangeCursor to, u8* out) const;

  void advance(i64 rows);

 private:
  // Calls visit(first row, count) on the next `rows` rows, moving past them.
  template <class Visit>
  void walk(i64 rows, Visit visit);

  const i64* starts_ = nullptr;
  const i64* counts_ = nullptr;
  i64 used_ = 0;  // Of the current range.
};

}  // namespace neurograph
