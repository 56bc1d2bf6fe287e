# The C++ tests and the benchmark. None of them needs Python.

enable_testing()

function(add_program name source)
  add_executable(${name} ${source})
  target_include_directories(${name} PRIVATE tests/cpp)
  target_link_libraries(${name} PRIVATE tanspec_core ${CMAKE_DL_LIBS})
endfunction()

foreach(test linalg task_queue tangent)
  add_program(test_${test} tests/cpp/test_${test}.cpp)
  add_test(NAME ${test} COMMAND test_${test})
endforeach()
# Again as on narrower processors. test_linalg tries all kernels by itself.
set(other_kernels blas)
if(CMAKE_SYSTEM_PROCESSOR STREQUAL "x86_64")
  list(APPEND other_kernels avx2 portable)
endif()
foreach(kernels ${other_kernels})
  add_test(NAME tangent_${kernels} COMMAND test_tangent)
  set_tests_properties(tangent_${kernels} PROPERTIES ENVIRONMENT TANSPEC_KERNELS=${kernels})
endforeach()

add_program(bench_projected_hamiltonian bench/cpp/projected_hamiltonian.cpp)
add_program(bench_small_products bench/cpp/small_products.cpp)
# Only a peer to compare with.
find_library(libxsmm xsmm)
find_library(libxsmm_without_blas xsmmnoblas)
if(libxsmm AND libxsmm_without_blas)
  target_compile_definitions(bench_small_products PRIVATE TANSPEC_LIBXSMM)
  target_link_libraries(bench_small_products PRIVATE ${libxsmm} ${libxsmm_without_blas})
endif()
