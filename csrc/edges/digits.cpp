#include "edges/digits.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <limits>
#include <string_view>
#include <vector>

#include "common/threads.hpp"

namespace neurograph {
namespace {

bool survives(double value) {
  using Limits = std::numeric_limits<float>;
  const double size = std::abs(value);
  if (!std::isfinite(value)) return true;
  if (size > Limits::max()) return false;
  const double narrow = static_cast<float>(value);
  if (narrow == value) return true;
  // Here every digit before the point is printed, zeros too.
  if (size >= 0x1p24 && size < 1e16) return false;

  char wide_text[40], narrow_text[40];
  const char* end = std::to_chars(wide_text, std::end(wide_text), size, std::chars_format::scientific).ptr;
  const std::string_view wide(wide_text, end);
  const int decimals = std::max(0, static_cast<int>(wide.find('e')) - 2);
  if (decimals < Limits::digits10 && size >= Limits::min()) return true;
  end = std::to_chars(narrow_text, std::end(narrow_text), std::abs(narrow), std::chars_format::scientific,
                      decimals)
            .ptr;
  return wide == std::string_view(narrow_text, end);
}

}  // namespace

i64 first_changed_digits(In<double> values, int threads) {
  const i64 n = std::ssize(values);
  threads = threads_for(n, 1 << 14, threads);
  std::vector<i64> first(threads, n);
  on_threads(threads, [&](int t) {
    const auto end = values.begin() + share_start(n, t + 1, threads);
    const auto at = std::find_if_not(values.begin() + share_start(n, t, threads), end, survives);
    if (at != end) first[t] = at - values.begin();
  });
  const i64 at = std::ranges::min(first);
  return at < n ? at : -1;
}

}  // namespace neurograph
