find_package(Threads REQUIRED)

function(backfit_configure target)
  target_compile_features(${target} PUBLIC cxx_std_17)
  set_target_properties(${target} PROPERTIES
    POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
  if(MSVC)
    # A std::mutex would otherwise crash if another package has loaded an older C++ runtime.
    target_compile_definitions(${target} PRIVATE NOMINMAX _DISABLE_CONSTEXPR_MUTEX_CONSTRUCTOR)
    target_compile_options(${target} PRIVATE /bigobj /utf-8 /permissive- /Zc:lambda)
  else()
    target_compile_options(${target} PRIVATE
      -Wall -Wextra -fno-math-errno $<$<BOOL:${BACKFIT_WERROR}>:-Werror>)
  endif()
  if(BACKFIT_SANITIZE)
    target_compile_definitions(${target} PRIVATE BACKFIT_SANITIZED _GLIBCXX_ASSERTIONS)
    target_compile_options(${target} PRIVATE
      -fsanitize=${BACKFIT_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer)
    target_link_options(${target} PUBLIC -fsanitize=${BACKFIT_SANITIZE})
  endif()
endfunction()

file(GLOB_RECURSE sources CONFIGURE_DEPENDS src/*.cpp)
file(GLOB_RECURSE kernels CONFIGURE_DEPENDS src/*_kernels.cpp)
add_library(backfit_core STATIC ${sources})
add_library(backfit::core ALIAS backfit_core)
backfit_configure(backfit_core)
target_include_directories(backfit_core
  PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include> PRIVATE src)
target_link_libraries(backfit_core PUBLIC Eigen3::Eigen Threads::Threads)

# The *_kernels.cpp files are compiled a second time for AVX2; see src/numeric/lanes.hpp.
# Not on Windows, where MSVC lacks the test of the CPU and GCC misaligns the stack.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$" AND NOT WIN32
   AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  add_library(backfit_avx2 OBJECT ${kernels})
  backfit_configure(backfit_avx2)
  target_include_directories(backfit_avx2 PRIVATE src)
  target_compile_definitions(backfit_avx2 PRIVATE BACKFIT_BUILDING_AVX2)
  target_compile_options(backfit_avx2 PRIVATE -mavx2 -mfma -ffp-contract=fast)
  target_sources(backfit_core PRIVATE $<TARGET_OBJECTS:backfit_avx2>)
  target_compile_definitions(backfit_core PRIVATE BACKFIT_HAS_AVX2)
elseif(NOT MSVC)
  # As on x86-64, only the kernels may fuse a product with a sum.
  target_compile_options(backfit_core PRIVATE -ffp-contract=off)
  set_source_files_properties(${kernels} PROPERTIES COMPILE_OPTIONS -ffp-contract=fast)
endif()

if(BACKFIT_SANITIZE)
  # These checks would keep every vector in memory, which makes the kernels many times slower.
  set_property(SOURCE ${kernels} APPEND PROPERTY COMPILE_OPTIONS -O2
    -fno-sanitize-address-use-after-scope -fno-sanitize=null,alignment,pointer-overflow,object-size)
endif()

if(BACKFIT_PYTHON)
  file(GLOB bindings CONFIGURE_DEPENDS bindings/*.cpp)
  pybind11_add_module(_core NO_EXTRAS ${bindings})
  backfit_configure(_core)
  # Each file would compile pybind11 or Eigen anew. Only a wheel has no use for an incremental build.
  if(SKBUILD_STATE STREQUAL "wheel")
    list(LENGTH bindings count)
    math(EXPR half "(${count} + 1) / 2")
    set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE ${half})
    target_precompile_headers(backfit_core PRIVATE
      <Eigen/Cholesky> <memory> <numeric> <optional> <vector>)
    set_source_files_properties(${kernels} PROPERTIES SKIP_PRECOMPILE_HEADERS ON)
  endif()
  target_link_libraries(_core PRIVATE backfit::core)
  install(TARGETS _core DESTINATION backfit COMPONENT python)
endif()

if(BACKFIT_INSTALL)
  include(cmake/install.cmake)
endif()
