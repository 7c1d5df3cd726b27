#include "edges/ranges.hpp"

#include <algorithm>
#include <numeric>

#include "common/rows.hpp"
#include "common/threads.hpp"

namespace neurograph {

i64 merge_ranges(Out<i64> starts, Out<i64> counts) {
  i64 n = 0;
  for (i64 i = 0; i < std::ssize(starts); ++i) {
    if (counts[i] == 0) continue;
    if (n > 0 && starts[n - 1] + counts[n - 1] == starts[i]) {
      counts[n - 1] += counts[i];
    } else {
      starts[n] = starts[i];
      counts[n++] = counts[i];
    }
  }
  return n;
}

void expand_ranges(In<i64> starts, In<i64> counts, Out<i64> rows) {
  i64* out = rows.data();
  for (i64 i = 0; i < std::ssize(starts); out += counts[i++]) std::iota(out, out + counts[i], starts[i]);
}

void gather_ranges(In<u8> column, i64 width, In<i64> starts, In<i64> counts, Out<u8> out) {
  if (out.empty()) return;
  RangeCursor(starts.data(), counts.data()).pack(column.data(), width, std::ssize(out) / width, out.data());
}

void copy_ranges(In<u8> column, i64 width, In<i64> starts, In<i64> counts, Out<u8> out, In<i64> out_starts,
                 In<i64> out_counts) {
  const i64 rows = std::reduce(counts.begin(), counts.end());
  RangeCursor(starts.data(), counts.data())
      .copy(column.data(), width, rows, {out_starts.data(), out_counts.data()}, out.data());
}

void take_rows(In<u8> column, i64 width, In<i64> rows, Out<u8> out, int threads) {
  constexpr i64 kAhead = 24;
  if (out.empty()) return;
  with_width(width, [&](auto w) {
    parallel_for(std::ssize(rows), 1 << 17, threads, [&](i64 begin, i64 end) {
      const u8* from = column.data();
      const i64* row = rows.data();
      u8* to = out.data();
      for (i64 i = begin; i < end; ++i) {
        if (i + kAhead < end) __builtin_prefetch(from + row[i + kAhead] * w);
        std::memcpy(to + i * w, from + row[i] * w, w);
      }
    });
  });
}

void cut_runs(In<i64> offsets, In<i64> starts, In<i64> counts, std::vector<i64>& runs,
              std::vector<i64>& piece_offsets) {
  piece_offsets.push_back(0);
  i64 run = 0;
  for (i64 i = 0; i < std::ssize(starts); ++i) {
    const i64 stop = starts[i] + counts[i];
    for (i64 row = starts[i]; row < stop;) {
      if (row >= offsets[run + 1]) ++run;  // The next run is the usual one.
      if (row < offsets[run] || row >= offsets[run + 1])
        run = std::upper_bound(offsets.begin(), offsets.end(), row) - offsets.begin() - 1;
      const i64 n = std::min(stop, offsets[run + 1]) - row;
      if (runs.empty() || runs.back() != run) {
        runs.push_back(run);
        piece_offsets.push_back(piece_offsets.back());
      }
      piece_offsets.back() += n;
      row += n;
    }
  }
}

void claim_places(In<i64> slots, In<i64> counts, Out<i64> cursors, Out<i64> starts) {
  for (i64 i = 0; i < std::ssize(slots); ++i) {
    starts[i] = cursors[slots[i]];
    cursors[slots[i]] += counts[i];
  }
}

template <class Visit>
void RangeCursor::walk(i64 rows, Visit visit) {
  while (rows > 0) {
    const i64 n = std::min(rows, *counts_ - used_);
    visit(*starts_ + used_, n);
    rows -= n;
    used_ += n;
    if (used_ == *counts_) ++starts_, ++counts_, used_ = 0;
  }
}

void RangeCursor::pack(const u8* column, i64 width, i64 rows, u8* buffer) const {
  with_width(width, [&](auto w) {
    RangeCursor(*this).walk(rows, [&](i64 row, i64 n) {
      copy_rows(buffer, column + row * w, n, w);
      buffer += n * w;
    });
  });
}

void RangeCursor::unpack(const u8* buffer, i64 width, i64 rows, u8* column) const {
  with_width(width, [&](auto w) {
    RangeCursor(*this).walk(rows, [&](i64 row, i64 n) {
      copy_rows(column + row * w, buffer, n, w);
      buffer += n * w;
    });
  });
}

void RangeCursor::copy(const u8* column, i64 width, i64 rows, RangeCursor to, u8* out) const {
  with_width(width, [&](auto w) {
    RangeCursor(*this).walk(rows, [&](i64 row, i64 n) {
      to.walk(n, [&](i64 place, i64 m) {
        copy_rows(out + place * w, column + row * w, m, w);
        row += m;
      });
    });
  });
}

void RangeCursor::advance(i64 rows) {
  walk(rows, [](i64, i64) {});
}

}  // namespace neurograph
