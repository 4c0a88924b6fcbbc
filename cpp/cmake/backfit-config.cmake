include(CMakeFindDependencyMacro)
find_dependency(Threads)
if(NOT TARGET Eigen3::Eigen)
  find_dependency(Eigen3 3.4 CONFIG)
endif()

include("${CMAKE_CURRENT_LIST_DIR}/backfit-targets.cmake")
