#include "edges/mapped_rows.hpp"

#include <sys/mman.h>
#include <sys/stat.h>

#include <algorithm>
#include <bit>
#include <numeric>

#include "common/rows.hpp"
#include "common/threads.hpp"

namespace neurograph {

MappedColumn::~MappedColumn() {
  if (memory_) ::munmap(memory_, end_ - first_);
}

void MappedColumn::map(const FileColumn& column, int descriptor) {
  constexpr i64 kHugePage = 2 << 20;
  first_ = std::ranges::min(column.addresses) / kHugePage * kHugePage;
  end_ = std::ranges::max(column.addresses) + column.chunk_rows * column.width;
  void* memory = ::mmap(nullptr, end_ - first_, PROT_READ, MAP_SHARED, descriptor, first_);
  if (memory == MAP_FAILED) return;
  memory_ = static_cast<u8*>(memory);
  ::madvise(memory_, end_ - first_, MADV_RANDOM);  // Reading ahead of a single row would be wasted.
}

bool MappedColumn::gather(const FileColumn& column, In<i64> starts, In<i64> counts, Out<u8> out,
                          int threads) const {
  // Touching a map beyond the end of its file kills the process.
  struct stat status;
  if (!memory_ || ::fstat(column.descriptor, &status) != 0 || status.st_size < end_) return false;
  constexpr i64 kAhead = 16;
  const i64 rows = column.chunk_rows;
  const int shift = column.addresses.size() == 1     ? 63
                    : std::has_single_bit<u64>(rows) ? std::countr_zero<u64>(rows)
                                                     : -1;
  with_width(column.width, [&](auto w) {
    auto place = [=, this](i64 row, i64& left) {
      const i64 chunk = shift >= 0 ? row >> shift : row / rows, within = row - chunk * rows;
      left = rows - within;
      return memory_ + (column.addresses[chunk] - first_) + within * w;
    };
    parallel_for(std::ssize(starts), 1 << 14, threads, [&](i64 begin, i64 end) {
      u8* to = out.data() + std::reduce(counts.begin(), counts.begin() + begin) * w;
      for (i64 i = begin, left = 0; i < end; ++i) {
        if (i + kAhead < end && counts[i + kAhead]) __builtin_prefetch(place(starts[i + kAhead], left));
        for (i64 row = starts[i], stop = row + counts[i]; row < stop;) {
          const u8* from = place(row, left);
          const i64 n = std::min(stop - row, left);
          copy_rows(to, from, n, w);
          row += n, to += n * w;
        }
      }
    });
  });
  return true;
}

}  // namespace neurograph
