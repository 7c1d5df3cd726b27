#include "voxel/decode.hpp"

#include <numeric>

#include "common/control.hpp"

namespace neurograph {
namespace {

// Calls body(row, column, value) for the columns [low, high), each of them on one thread and in order of row.
template <class Body>
void by_column(const Stored& matrix, i64 first, i64 last, i64 low, i64 high, int threads, Body body) {
  const i64 base = low / kTile, tiles = (high + kTile - 1) / kTile - base;
  Control control;
  share_dynamically(tiles, 1, threads, control, [&] {
    return [&](i64 begin, i64 end) {
      const i64 from = std::max(low, (base + begin) * kTile), to = std::min(high, (base + end) * kTile);
      for (i64 r = first; r < last; ++r) {
        const Row row(matrix, r);
        for (i64 i = row.find(base + begin); i < row.size() && row.tile(i) < base + end; ++i)
          row.visit(row[i], [&](i64 column, float value) {
            if (from <= column && column < to) body(r, column, value);
          });
      }
    };
  });
}

// The entries [start, stop) of a row that should have `total`.
void decode_row(const Row& row, i64 total, i64 start, i64 stop, u32* columns, float* values) {
  i64 at = 0;
  for (i64 i = 0; i < row.size() && (at < stop || stop == total); ++i) {
    const Segment segment = row[i];
    if (at + segment.count <= start) {
      at += segment.count;
      continue;
    }
    row.visit(segment, [&](i64 column, float value) {
      if (start <= at && at < stop) {
        if (columns) columns[at - start] = static_cast<u32>(column);
        if (values) values[at - start] = value;
      }
      ++at;
    });
  }
  if (at < stop || at > total) damaged();
}

}  // namespace

void decode(const Stored& matrix, In<i64> before, In<i64> starts, In<i64> counts, Out<u32> columns,
            Out<float> values, int threads) {
  std::vector<i64> places(counts.size() + 1);
  std::inclusive_scan(counts.begin(), counts.end(), places.begin() + 1);
  parallel_for(places.back(), 1 << 16, threads, [&](i64 at, i64 end) {
    for (i64 range = 0; at < end;) {
      while (places[range + 1] <= at) ++range;
      const i64 entry = starts[range] + at - places[range];
      const i64 r = std::ranges::upper_bound(before, entry) - before.begin() - 1;
      const i64 n = std::min({end - at, places[range + 1] - at, before[r + 1] - entry});
      decode_row(Row(matrix, r), before[r + 1] - before[r], entry - before[r], entry - before[r] + n,
                 columns.empty() ? nullptr : &columns[at], values.empty() ? nullptr : &values[at]);
      at += n;
    }
  });
}

void count_columns(const Stored& matrix, i64 first, i64 last, Out<i64> counts, int threads) {
  by_column(matrix, first, last, 0, matrix.columns, threads,
            [&](i64, i64 column, float) { ++counts[column]; });
}

void split_columns(const Stored& matrix, i64 first, i64 last, i64 low, Out<i64> cursors, In<i64> limits,
                   Out<u32> rows, Out<float> values, int threads) {
  by_column(matrix, first, last, low, low + std::ssize(cursors), threads,
            [=](i64 r, i64 column, float value) {
              const i64 at = cursors[column - low]++;
              if (at >= limits[column - low]) damaged();
              rows[at] = static_cast<u32>(r), values[at] = value;
            });
}

}  // namespace neurograph
