// The kernels that meet the pointers, indexes, ids, floats and chunks of an edge file.
#pragma once

#include <unistd.h>

#include <cmath>
#include <cstring>
#include <set>

#include "edges/checksum.hpp"
#include "edges/dbs.hpp"
#include "edges/digits.hpp"
#include "edges/ids.hpp"
#include "edges/index.hpp"
#include "edges/mapped_rows.hpp"
#include "edges/ranges.hpp"
#include "edges/sort.hpp"
#include "fuzz.hpp"

namespace neurograph::fuzz {

inline Index expanded(In<i64> starts, In<i64> counts) {
  Index rows(std::reduce(counts.begin(), counts.end()));
  expand_ranges(starts, counts, rows);
  return rows;
}

// neuroh5/_index.py checks both pointers, and clips the block index to 2^62.
inline void block_pointers(Dice& dice) {
  const i64 rows = 1 + dice.below(30), blocks = 1 + dice.below(8), edges = dice.below(90);
  const Index block_pointer = dice.cuts(blocks, rows), row_pointer = dice.cuts(rows, edges);
  Index firsts(blocks), targets(rows), offsets(rows + 1), expected;
  for (i64 b = 0; b < blocks; ++b) {
    firsts[b] = std::clamp(dice.instead_of(9 * b), -(i64{1} << 62), i64{1} << 62);
    for (i64 row = block_pointer[b]; row < block_pointer[b + 1]; ++row)
      expected.resize(row_pointer[row + 1], firsts[b] + row - block_pointer[b]);
  }
  const i64 kept = decode_blocks(firsts, block_pointer, row_pointer, targets, offsets);
  targets = Index(targets.begin(), targets.begin() + kept);
  offsets = Index(offsets.begin(), offsets.begin() + kept + 1);

  const SomeRanges some(dice, edges);
  Index runs, pieces, keys, found(some.rows.size());
  cut_runs(offsets, some.starts, some.counts, runs, pieces);
  for (const i64 run : runs) keys.push_back(targets.at(run));
  expand_runs<i64>(keys, pieces, found, dice.threads());
  for (size_t k = 0; k < found.size(); ++k) EXPECT(found[k] == expected[some.rows[k]]);
}

// The table of ranges and the ids beside it may hold anything.
inline void index_tables(Dice& dice) {
  const i64 edges = dice.one_in(200) ? 30000 : dice.below(60);
  const Index nodes{0, 1, 2, 70, dice.among({71, 1 << 21, kMost - 1})};
  Index ids(edges), wanted{nodes[dice.below(2)]}, pairs;
  for (i64& id : ids) id = nodes[dice.below(5)];
  if (dice.one_in(2)) wanted.push_back(nodes[2 + dice.below(3)]);
  auto is_wanted = [&](i64 edge) { return ids[edge] == wanted.front() || ids[edge] == wanted.back(); };
  for (const i64 node : wanted)
    for (i64 e = 0; e < edges; ++e) {
      if (ids[e] != node) continue;
      if (pairs.empty() || pairs.back() != e) pairs.insert(pairs.end(), {e, e});
      ++pairs.back();
    }
  const bool sound = pairs.empty() || dice.one_in(3);
  for (i64 n = sound ? 0 : 1 + dice.below(2); n--;) {
    i64& value = dice.one_in(3) ? ids[dice.below(edges)] : pairs[dice.below(pairs.size())];
    value = dice.instead_of(value);
  }
  pairs.shrink_to_fit();

  RangeList ranges, widened;
  if (pairs_to_ranges(pairs, edges, ranges) >= 0) return EXPECT(!sound);
  const Index listed = expanded(ranges.starts, ranges.counts);
  const std::set<i64> distinct(listed.begin(), listed.end());
  EXPECT((tidy_ranges(ranges, edges, widened) >= 0) == (distinct.size() < listed.size()));
  if (distinct.size() < listed.size()) return EXPECT(!sound);
  EXPECT(std::ranges::equal(expanded(ranges.starts, ranges.counts), distinct));
  Index keys = expanded(widened.starts, widened.counts);
  bool wrong = false;
  for (i64& key : keys) wrong |= is_wanted(key) != distinct.contains(key), key = ids.at(key);
  EXPECT((first_mismatch(keys, widened, ranges, wanted) >= 0) == wrong && !(sound && wrong));
}

// Ids are checked by the first of these kernels; those that pass may lie anywhere below 2^63.
inline void id_columns(Dice& dice) {
  const i64 low = dice.below(3), stop = dice.among({50, 1ll << 32});
  Index ids(1 + dice.below(150));
  for (i64& id : ids) id = dice.one_in(60) ? dice.instead_of(stop) : low + dice.below(40);
  const auto [least, most] = std::ranges::minmax(ids);
  const In<u8> bytes(reinterpret_cast<const u8*>(ids.data()), 8 * ids.size());
  const i64 item = dice.among({1, 2, 4, 8}), first = dice.among({0, 5, 1ll << 60});
  for (int path = 0; path <= best_path(); ++path) {
    std::vector<u32> narrow(ids.size());
    EXPECT(id_bounds<i64>(ids, 1, path) == std::pair(least, most));
    EXPECT(narrow_ids(ids, low, stop, narrow, 1, path) == (least >= low && most < stop));
    const i64 largest = std::ranges::max(narrow);
    EXPECT(shift_ids(narrow, dice.among({0, 7, 0xffffffff}), 1, path) == largest);
    Index offsets;
    EXPECT(ascending_runs<i64>(ids, offsets, 1, path) == std::ranges::is_sorted(ids));
    EXPECT(checksum_items(bytes, item, first, 1, path) == checksum_items(bytes, item, first, 1, kPlain));
  }
  if (least < 0 || most == kMost) return;
  Index order(ids.size()), expected(ids.size()), keys, offsets;
  group_by_key<i64>(ids, least, most, order, keys, offsets, 1);
  std::iota(expected.begin(), expected.end(), 0);
  std::ranges::stable_sort(expected, {}, [&](i64 row) { return ids[row]; });
  EXPECT(order == expected && find_ids<i64>(ids, keys, 1).size() == ids.size());
}

inline void sorted_runs(Dice& dice) {
  const i64 n = 1 + dice.below(dice.one_in(50) ? 3000 : 100), span = dice.among({1, 5, 1 << 20, 1ll << 32});
  const Index offsets = dice.cuts(1 + dice.below(3), n);
  std::vector<u32> keys(n);
  for (u32& key : keys) key = dice.below(span);
  Index rows(n), sorted(n);
  std::iota(rows.begin(), rows.end(), 0);
  const MovedColumn column{reinterpret_cast<u8*>(rows.data()), reinterpret_cast<u8*>(sorted.data()), 8};
  sort_within_runs<u32>(keys, offsets, {column}, 1, dice.below(best_path() + 1));
  for (size_t run = 0; run + 1 < offsets.size(); ++run)
    for (i64 k = offsets[run]; k < offsets[run + 1]; ++k) {
      EXPECT(offsets[run] <= sorted[k] && sorted[k] < offsets[run + 1]);
      if (k > offsets[run])
        EXPECT(std::pair(keys[sorted[k - 1]], sorted[k - 1]) < std::pair(keys[sorted[k]], sorted[k]));
    }
}

inline void digits(Dice& dice) {
  const double any = std::bit_cast<double>(dice.bits());
  const double near = std::bit_cast<float>(static_cast<u32>(dice.bits())) * (1 + dice.below(3) * 1e-9);
  for (const double value : {any, near}) {
    const bool survives = first_changed_digits({&value, 1}, 1) < 0;
    const double narrow = static_cast<float>(value);
    if (!std::isfinite(value) || narrow == value) EXPECT(survives);
    if (std::isfinite(value) && narrow != value && (std::isinf(narrow) || narrow == 0)) EXPECT(!survives);
  }
}

// Chunks may overlap, come in any order, or lie beyond the end of the file. _chunks.py keeps them below 2^62.
inline void chunks_of_a_file(Dice& dice) {
  constexpr i64 kSize = 600'000;
  static std::vector<u8> content(kSize);
  static const int descriptor = [] {
    Dice fixed(0);
    for (u8& byte : content) byte = fixed.bits();
    const int made = fileno(std::tmpfile());
    EXPECT(write(made, content.data(), kSize) == kSize);
    return made;
  }();
  const i64 width = dice.among({1, 2, 4, 8, 12}), rows = dice.one_in(100) ? 30000 : dice.among({1, 7, 64});
  const i64 bytes = rows * width;
  Index addresses(1 + dice.below(rows > 64 ? 2 : 50));
  for (i64 at = 0; i64& address : addresses) {
    address = dice.one_in(10) || at + bytes > kSize ? dice.below(kSize - bytes) : at;
    at = address + bytes + dice.among({0, 0, 1, 4096, 4097});
  }
  if (dice.one_in(4)) addresses.back() = dice.among({kSize - bytes + 1, kSize, (1ll << 62) - bytes});
  const FileColumn column{descriptor, addresses, rows, width};
  const SomeRanges some(dice, rows * addresses.size());
  std::vector<u8> expected, out(some.rows.size() * width), mapped(out.size());
  for (const i64 row : some.rows)
    if (const i64 at = addresses[row / rows] + row % rows * width; at + width <= kSize)
      expected.insert(expected.end(), &content[at], content.data() + at + width);
  const int status = read_file_rows(column, some.starts, some.counts, out, dice.threads());
  EXPECT(expected.size() == out.size() ? status == 0 && out == expected : status == -1);
  MappedColumn map;
  map.map(column, descriptor);
  const bool gathered = map.gather(column, some.starts, some.counts, mapped, dice.threads());
  EXPECT(gathered == (addresses.back() + bytes <= kSize) && (!gathered || mapped == expected));

  const std::vector<u8> shuffled(content.begin(), content.begin() + 50 * width);
  std::vector<u8> chunk(shuffled.size());
  unshuffle(shuffled, width, chunk);
  const SomeRanges few(dice, 50);
  std::vector<u8> part(few.rows.size() * width);
  gather_ranges(chunk, width, few.starts, few.counts, part);
  for (size_t k = 0; k < part.size(); ++k) EXPECT(part[k] == shuffled[k % width * 50 + few.rows[k / width]]);
}

}  // namespace neurograph::fuzz
