cmake_minimum_required(VERSION 3.20...4.0)
project(backfit LANGUAGES CXX)

option(BACKFIT_PYTHON "Build the Python extension module" OFF)
option(BACKFIT_WERROR "Treat compiler warnings as errors" OFF)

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
