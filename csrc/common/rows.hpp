// Copying rows whose width is known only at run time.
#pragma once

#include <cstring>
#include <type_traits>

#include "common/types.hpp"

namespace neurograph {

// Calls body(width), with the usual widths as compile-time constants so that a row is one move.
template <class Body>
void with_width(i64 width, Body body) {
  switch (width) {
    case 1:
      return body(std::integral_constant<i64, 1>{});
    case 2:
      return body(std::integral_constant<i64, 2>{});
    case 4:
      return body(std::integral_constant<i64, 4>{});
    case 8:
      return body(std::integral_constant<i64, 8>{});
    default:
      return body(width);
  }
}

template <class Width>
inline void copy_rows(u8* to, const u8* from, i64 rows, Width width) {
  if (rows == 1)
    std::memcpy(to, from, width);
  else
    std::memcpy(to, from, rows * width);
}

}  // namespace neurograph
