cmake_minimum_required(VERSION 3.21...4.0)

file(STRINGS pyproject.toml version_line REGEX "^version = ")
string(REGEX MATCH "[0-9]+(\\.[0-9]+)*" backfit_version "${version_line}")
project(backfit VERSION ${backfit_version} LANGUAGES CXX)

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "The build type" FORCE)
endif()

option(BACKFIT_PYTHON "Build the Python extension module" OFF)
option(BACKFIT_WERROR "Treat compiler warnings as errors" OFF)
option(BACKFIT_INSTALL "Install backfit::core with its headers" ${PROJECT_IS_TOP_LEVEL})
set(BACKFIT_SANITIZE "" CACHE STRING "Sanitizers of GCC or Clang: address,undefined or thread")

if(BACKFIT_PYTHON)
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(pybind11 CONFIG REQUIRED)
  # A plain find_package would silently prefer a system Eigen to the build requirement.
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c
      "from importlib.metadata import distribution as d; print(d('cmeel-eigen').locate_file('cmeel.prefix').as_posix())"
    OUTPUT_VARIABLE eigen_prefix OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
  unset(Eigen3_DIR CACHE)
  find_package(Eigen3 3.4 CONFIG REQUIRED NO_DEFAULT_PATH PATHS "${eigen_prefix}")
elseif(NOT TARGET Eigen3::Eigen)
  find_package(Eigen3 3.4 CONFIG REQUIRED)
endif()

add_subdirectory(cpp)
