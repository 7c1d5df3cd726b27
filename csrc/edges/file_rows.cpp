#include "edges/file_rows.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <memory>
#include <vector>

#include "common/rows.hpp"
#include "common/threads.hpp"

namespace neurograph {
namespace {

// Reading across a gap of this size costs about as much as another system call.
constexpr i64 kLargestGap = 4096;
constexpr i64 kScratch = 256 << 10;

// One call maps a short result's pages, which would otherwise fault one by one. Long ones have huge pages.
void prefault([[maybe_unused]] Out<u8> out) {
#ifdef MADV_POPULATE_WRITE
  constexpr std::uintptr_t kPage = 4096;
  if (out.size() < 16 * kPage || out.size() > (8 << 20)) return;
  const auto first = reinterpret_cast<std::uintptr_t>(out.data()) / kPage * kPage;
  ::madvise(reinterpret_cast<void*>(first), out.size(), MADV_POPULATE_WRITE);
#endif
}

// Fills consecutive output from pieces of a file, holding pieces back while they can share a read.
class MergingReader {
 public:
  MergingReader(int descriptor, u8* out) : descriptor_(descriptor), out_(out) {}

  void add(i64 address, i64 bytes) {
    if (!pieces_.empty()) {
      const i64 gap = address - (pieces_.back().address + pieces_.back().bytes);
      const bool fits = address + bytes - pieces_.front().address <= kScratch;
      if (gap == 0 && (fits || pieces_.size() == 1)) {
        pieces_.back().bytes += bytes;
        return;
      }
      if (gap < 0 || gap > kLargestGap || !fits || bytes > 2 * kLargestGap) flush();
    }
    pieces_.push_back({address, bytes});
  }

  int flush() {
    if (pieces_.size() == 1) {
      read(pieces_[0].address, pieces_[0].bytes, out_);
      out_ += pieces_[0].bytes;
    } else if (!pieces_.empty()) {
      if (!scratch_) scratch_.reset(new u8[kScratch]);
      const i64 first = pieces_.front().address;
      read(first, pieces_.back().address + pieces_.back().bytes - first, scratch_.get());
      for (const auto [address, bytes] : pieces_) {
        std::memcpy(out_, scratch_.get() + (address - first), bytes);
        out_ += bytes;
      }
    }
    pieces_.clear();
    return status_;
  }

 private:
  struct Piece {
    i64 address, bytes;
  };

  void read(i64 address, i64 bytes, u8* to) {
    while (bytes > 0 && status_ == 0) {
      const i64 got = ::pread(descriptor_, to, std::min<i64>(bytes, 1 << 30), address);
      if (got > 0)
        address += got, to += got, bytes -= got;
      else if (got == 0)
        status_ = -1;
      else if (errno != EINTR)
        status_ = errno;
    }
  }

  int descriptor_;
  u8* out_;
  int status_ = 0;
  std::vector<Piece> pieces_;
  std::unique_ptr<u8[]> scratch_;
};

}  // namespace

int read_file_rows(const FileColumn& column, In<i64> starts, In<i64> counts, Out<u8> out, int threads) {
  if (out.empty()) return 0;
  const i64 rows = std::ssize(out) / column.width;
  threads = threads_for(std::ssize(out) + std::ssize(starts) * kLargestGap, 2 << 20, threads);
  std::atomic<int> status = 0;
  on_threads(threads, [&](int t) {
    const i64 begin = share_start(rows, t, threads), end = share_start(rows, t + 1, threads);
    prefault(out.subspan(begin * column.width, (end - begin) * column.width));
    MergingReader reader(column.descriptor, out.data() + begin * column.width);
    for (i64 i = 0, at = 0; at < end; at += counts[i++]) {
      const i64 stop = starts[i] + std::min(counts[i], end - at);
      for (i64 row = starts[i] + std::max<i64>(0, begin - at); row < stop;) {
        const i64 chunk = row / column.chunk_rows, within = row % column.chunk_rows;
        const i64 n = std::min(stop - row, column.chunk_rows - within);
        reader.add(column.addresses[chunk] + within * column.width, n * column.width);
        row += n;
      }
    }
    if (const int failure = reader.flush()) status = failure;
  });
  return status;
}

int reserve_space([[maybe_unused]] int descriptor, [[maybe_unused]] i64 address, [[maybe_unused]] i64 bytes) {
#ifdef FALLOC_FL_KEEP_SIZE
  return ::fallocate(descriptor, FALLOC_FL_KEEP_SIZE, address, bytes) == 0 ? 0 : errno;
#else
  return EOPNOTSUPP;
#endif
}

void unshuffle(In<u8> shuffled, i64 item_bytes, Out<u8> out) {
  with_width(item_bytes, [&](auto w) {
    const i64 n = std::ssize(out) / w;
    const u8* __restrict from = shuffled.data();
    u8* __restrict to = out.data();
    for (i64 i = 0; i < n; ++i)
      for (i64 b = 0; b < w; ++b) to[i * w + b] = from[b * n + i];
  });
}

}  // namespace neurograph
