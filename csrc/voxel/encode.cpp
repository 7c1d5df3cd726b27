#include "voxel/encode.hpp"

#include <utility>

#include "common/threads.hpp"

namespace neurograph {

void Encoder::begin_tile(i64 tile) {
  if (count_) {
    constexpr u32 kSign = 0x80000000, kInfinity = 0x7f800000;
    u32 peak = peak_, signs = signs_;
    for (i64 k = 0; k < count_; ++k) {
      const u32 bits = std::bit_cast<u32>(values_[k]);
      peak = std::max(peak, bits & ~kSign), signs |= bits & kSign;
    }
    peak_ = peak, signs_ = signs;
    if (peak >= kInfinity) throw std::overflow_error("a value is beyond the range of float32");
    const i64 blocks = count_ == std::min(kTile, columns_ - tile_ * kTile) ? 0 : blocks_;
    body_.insert(body_.end(), heads_, heads_ + blocks);
    body_.resize(body_.size() + count_);
    std::memcpy(&body_[body_.size() - count_], values_, 4 * count_);
    directory_.push_back(static_cast<u32>(tile_ << kTileShift | blocks));
    directory_.push_back(static_cast<u32>(body_.size()));
  }
  total_ += count_;
  tile_ = tile, block_ = -1, blocks_ = count_ = 0;
}

void Encoder::end_row() {
  begin_tile(-1);
  const i64 head = total_ ? 1 + std::ssize(directory_) : 0;
  if (total_) {
    for (size_t i = 1; i < directory_.size(); i += 2) directory_[i] += static_cast<u32>(head);
    out_.words.push_back(static_cast<u32>(directory_.size() / 2));
    out_.words.insert(out_.words.end(), directory_.begin(), directory_.end());
    out_.words.insert(out_.words.end(), body_.begin(), body_.end());
  }
  out_.lengths.push_back(head + std::ssize(body_));
  out_.counts.push_back(std::exchange(total_, 0));
  out_.peaks.push_back(std::bit_cast<float>(std::exchange(peak_, 0) | std::exchange(signs_, 0)));
  directory_.clear(), body_.clear();
}

std::vector<Encoded> encode_dense(In<float> values, i64 n, In<i64> order, int threads) {
  const i64 width = std::ssize(order);
  std::vector<Encoded> parts(threads_for(n * width, 1 << 16, threads));
  const int shares = static_cast<int>(parts.size());
  on_threads(shares, [&](int t) {
    Encoder encoder(width, parts[t]);
    for (i64 row = share_start(n, t, shares); row < share_start(n, t + 1, shares); ++row) {
      const float* given = values.data() + row * width;
      for (i64 c = 0; c < width; ++c) encoder.push(c, given[order[c]]);
      encoder.end_row();
    }
  });
  return parts;
}

namespace {

class Sorter {
 public:
  explicit Sorter(In<u32> slots) : slots_(slots) {}

  void push(In<u32> columns, In<float> values, Encoder& encoder) {
    if (columns.size() * 1024 < slots_.size()) return push_few(columns, values, encoder);
    sums_.resize(slots_.size()), present_.resize(slots_.size() / 64 + 1);
    for (size_t k = 0; k < columns.size(); ++k) {
      const u32 slot = slots_[columns[k]];
      sums_[slot] += values[k], present_[slot / 64] |= u64{1} << slot % 64;
    }
    for (size_t word = 0; word < present_.size(); ++word)
      for (u64 bits = std::exchange(present_[word], 0); bits; bits &= bits - 1) {
        const i64 slot = word * 64 + std::countr_zero(bits);
        encoder.push(slot, static_cast<float>(std::exchange(sums_[slot], 0)));
      }
  }

 private:
  void push_few(In<u32> columns, In<float> values, Encoder& encoder) {
    few_.clear();
    for (size_t k = 0; k < columns.size(); ++k) few_.emplace_back(slots_[columns[k]], values[k]);
    std::ranges::sort(few_);
    double sum = 0;
    for (size_t k = 0; k < few_.size(); ++k) {
      sum += few_[k].second;
      if (k + 1 == few_.size() || few_[k + 1].first != few_[k].first)
        encoder.push(few_[k].first, static_cast<float>(std::exchange(sum, 0)));
    }
  }

  In<u32> slots_;
  std::vector<double> sums_;
  std::vector<u64> present_;
  std::vector<std::pair<u32, float>> few_;
};

}  // namespace

std::vector<Encoded> encode_sparse(In<i64> offsets, In<u32> columns, In<float> values, In<u32> slots,
                                   i64 n_columns, int threads) {
  std::vector<Encoded> parts(threads_for(offsets.back(), 1 << 16, threads));
  const int shares = static_cast<int>(parts.size());
  auto first_row = [&](int t) -> i64 {
    if (t == shares) return std::ssize(offsets) - 1;
    return std::ranges::lower_bound(offsets, share_start(offsets.back(), t, shares)) - offsets.begin();
  };
  on_threads(shares, [&](int t) {
    const i64 begin = first_row(t), end = first_row(t + 1);
    parts[t].words.reserve((offsets[end] - offsets[begin]) * 3 / 2);
    Encoder encoder(n_columns, parts[t]);
    Sorter sorter(slots);
    for (i64 row = begin; row < end; ++row) {
      const i64 first = offsets[row], count = offsets[row + 1] - first;
      if (slots.empty())
        for (i64 k = first; k < first + count; ++k) encoder.push(columns[k], values[k]);
      else
        sorter.push(columns.subspan(first, count), values.subspan(first, count), encoder);
      encoder.end_row();
    }
  });
  return parts;
}

}  // namespace neurograph
