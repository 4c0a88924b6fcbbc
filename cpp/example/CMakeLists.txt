cmake_minimum_required(VERSION 3.21...4.0)
project(backfit_example LANGUAGES CXX)

set(BACKFIT_SOURCE "" CACHE PATH "A checkout of backfit to build, instead of an installed one")
if(BACKFIT_SOURCE)
  add_subdirectory("${BACKFIT_SOURCE}" backfit)
else()
  find_package(backfit 0.1 REQUIRED)
endif()

add_executable(example main.cpp)
target_link_libraries(example PRIVATE backfit::core)
