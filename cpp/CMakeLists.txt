find_package(Threads REQUIRED)

function(backfit_configure target)
  target_compile_features(${target} PUBLIC cxx_std_17)
  set_target_properties(${target} PROPERTIES
    POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
  if(NOT MSVC)
    target_compile_options(${target} PRIVATE
      -Wall -Wextra -fno-math-errno $<$<BOOL:${BACKFIT_WERROR}>:-Werror>)
  endif()
endfunction()

file(GLOB_RECURSE sources CONFIGURE_DEPENDS src/*.cpp)
add_library(backfit_core STATIC ${sources})
add_library(backfit::core ALIAS backfit_core)
backfit_configure(backfit_core)
target_include_directories(backfit_core PUBLIC include PRIVATE src)
target_link_libraries(backfit_core PUBLIC Eigen3::Eigen Threads::Threads)

# The *_kernels.cpp files are compiled a second time for AVX2; see src/numeric/lanes.hpp.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$" AND NOT MSVC
   AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  file(GLOB_RECURSE kernels CONFIGURE_DEPENDS src/*_kernels.cpp)
  add_library(backfit_avx2 OBJECT ${kernels})
  backfit_configure(backfit_avx2)
  target_include_directories(backfit_avx2 PRIVATE src)
  target_compile_definitions(backfit_avx2 PRIVATE BACKFIT_BUILDING_AVX2)
  target_compile_options(backfit_avx2 PRIVATE -mavx2 -mfma -ffp-contract=fast)
  target_sources(backfit_core PRIVATE $<TARGET_OBJECTS:backfit_avx2>)
  target_compile_definitions(backfit_core PRIVATE BACKFIT_HAS_AVX2)
endif()

if(BACKFIT_PYTHON)
  file(GLOB bindings CONFIGURE_DEPENDS bindings/*.cpp)
  pybind11_add_module(_core NO_EXTRAS ${bindings})
  backfit_configure(_core)
  # Each file would compile pybind11 anew. Only a wheel has no use for an incremental build.
  if(SKBUILD_STATE STREQUAL "wheel")
    set_target_properties(_core PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 8)
  endif()
  target_link_libraries(_core PRIVATE backfit::core)
  install(TARGETS _core DESTINATION backfit)
endif()
