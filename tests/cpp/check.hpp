// The few lines of a test runner that the core needs.
#pragma once

#include <cmath>
#include <exception>
#include <initializer_list>
#include <iostream>
#include <source_location>
#include <sstream>
#include <stdexcept>
#include <utility>

namespace tanspec::testing {

inline void check_near(double value, double expected, double tolerance,
                       std::source_location where = std::source_location::current()) {
  if (std::abs(value - expected) <= tolerance) return;
  std::ostringstream message;
  message.precision(16);
  message << "line " << where.line() << ": got " << value << ", expected " << expected;
  throw std::runtime_error(message.str());
}

inline void check(bool condition, std::source_location where = std::source_location::current()) {
  check_near(condition ? 1 : 0, 1, 0, where);
}

inline int run(std::initializer_list<std::pair<const char*, void (*)()>> tests) {
  int failed = 0;
  for (const auto& [name, test] : tests) {
    try {
      test();
    } catch (const std::exception& error) {
      std::cout << name << " failed: " << error.what() << '\n';
      ++failed;
    }
  }
  std::cout << tests.size() - failed << " passed, " << failed << " failed\n";
  return failed == 0 ? 0 : 1;
}

}  // namespace tanspec::testing
