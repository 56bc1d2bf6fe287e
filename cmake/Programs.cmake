# The C++ tests and the benchmark. None of them needs Python.

enable_testing()

function(add_program name source)
  add_executable(${name} ${source})
  target_include_directories(${name} PRIVATE tests/cpp)
  target_link_libraries(${name} PRIVATE tanspec_core ${CMAKE_DL_LIBS})
endfunction()

foreach(test linalg tangent)
  add_program(test_${test} tests/cpp/test_${test}.cpp)
  add_test(NAME ${test} COMMAND test_${test})
  # Again without the core's own kernels, as on a processor that cannot run them.
  add_test(NAME ${test}_blas COMMAND test_${test})
  set_tests_properties(${test}_blas PROPERTIES ENVIRONMENT TANSPEC_KERNELS=blas)
endforeach()

add_program(bench_projected_hamiltonian bench/cpp/projected_hamiltonian.cpp)
