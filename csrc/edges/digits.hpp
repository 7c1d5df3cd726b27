// Whether numbers parsed from decimal text survive as float32.
//
// A value survives if its float32, printed to as many digits as the value itself needs, shows the same
// digits. Fast because six digits always survive, so that most values need no second printing.
#pragma once

#include "common/types.hpp"

namespace neurograph {

// The position of the first value that does not survive, or -1.
i64 first_changed_digits(In<double> values, int threads);

}  // namespace neurograph
