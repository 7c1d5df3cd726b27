#include "edges/checksum.hpp"

#include <atomic>
#include <cstring>

#include "common/simd.hpp"
#include "common/threads.hpp"

namespace neurograph {
namespace {

constexpr u64 kStride = 0x9E3779B97F4A7C15;

inline u64 mix(u64 item, u64 salt) {
  u64 x = item + salt;
  x = (x ^ x >> 32) * 0xD6E8FEB86659FD93;
  return x ^ x >> 32;
}

template <class Item>
u64 sum_items(In<u8> items, i64 first, int threads, int path) {
  std::atomic<u64> total = 0;
  parallel_for(items.size() / sizeof(Item), 1 << 20, threads, [&](i64 begin, i64 end) {
    total += on_path(path, [=] {
      u64 sum = 0, salt = (first + begin + 1) * kStride;
      for (i64 i = begin; i < end; ++i, salt += kStride) {
        Item item;
        std::memcpy(&item, items.data() + i * sizeof(Item), sizeof(Item));
        sum += mix(item, salt);
      }
      return sum;
    });
  });
  return total;
}

}  // namespace

u64 checksum_items(In<u8> items, i64 item_bytes, i64 first, int threads, int path) {
  if (item_bytes == 8) return sum_items<u64>(items, first, threads, path);
  if (item_bytes == 4) return sum_items<u32>(items, first, threads, path);
  if (item_bytes == 2) return sum_items<std::uint16_t>(items, first, threads, path);
  return sum_items<u8>(items, first, threads, path);
}

u64 checksum_ranges(In<i64> keys, In<i64> starts, In<i64> counts) {
  u64 sum = 0;
  for (i64 i = 0; i < std::ssize(keys); ++i)
    for (i64 row = starts[i]; row < starts[i] + counts[i]; ++row) sum += mix(keys[i], (row + 1) * kStride);
  return sum;
}

}  // namespace neurograph
