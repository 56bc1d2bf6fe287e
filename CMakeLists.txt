cmake_minimum_required(VERSION 3.22)
project(tanspec LANGUAGES CXX)

set(TANSPEC_BLAS "wheel" CACHE STRING "BLAS and LAPACK: 'wheel' (scipy-openblas32) or 'system'")
option(TANSPEC_PYTHON "Build the Python extension" OFF)
option(TANSPEC_PROGRAMS "Build the C++ tests and the benchmark" ON)
option(TANSPEC_WERROR "Treat compiler warnings as errors" OFF)
option(TANSPEC_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
# Eigen and the kernels vectorise by hand; -O3 only makes the build longer.
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG")
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

add_compile_options(-Wall -Wextra -Wshadow $<$<BOOL:${TANSPEC_WERROR}>:-Werror>)
if(TANSPEC_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -D_GLIBCXX_ASSERTIONS)
  add_link_options(-fsanitize=address,undefined)
endif()

include(cmake/Dependencies.cmake)

file(GLOB core_sources CONFIGURE_DEPENDS
  cpp/linalg/*.cpp cpp/symmetry/*.cpp cpp/tensor/*.cpp cpp/network/*.cpp cpp/dmrg/*.cpp
  cpp/tangent/*.cpp cpp/uniform/*.cpp)
add_library(tanspec_core STATIC ${core_sources})
target_include_directories(tanspec_core PUBLIC cpp)
target_compile_definitions(tanspec_core PUBLIC EIGEN_DONT_PARALLELIZE)
target_link_libraries(tanspec_core PUBLIC tanspec_eigen tanspec_blas OpenMP::OpenMP_CXX)

target_precompile_headers(tanspec_core PRIVATE <Eigen/Core> <algorithm> <deque> <map> <memory> <mutex> <random> <span>)

if(TANSPEC_PYTHON)
  file(GLOB binding_sources CONFIGURE_DEPENDS cpp/bindings/*.cpp)
  pybind11_add_module(_core NO_EXTRAS ${binding_sources})
  target_link_libraries(_core PRIVATE tanspec_core)
  # The bindings do no arithmetic, and take most of the build when optimised fully.
  target_compile_options(_core PRIVATE -O1)
  # As one unit, they compile pybind11 once.
  if(NOT DEFINED CMAKE_UNITY_BUILD)
    set_target_properties(_core PROPERTIES UNITY_BUILD ON)
  endif()
  if(APPLE AND TANSPEC_BLAS STREQUAL "wheel")
    set_target_properties(_core PROPERTIES INSTALL_RPATH "@loader_path/../scipy_openblas32/lib")
  endif()
  install(TARGETS _core DESTINATION tanspec)
endif()

if(TANSPEC_PROGRAMS)
  include(cmake/Programs.cmake)
endif()
