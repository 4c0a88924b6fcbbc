# What find_package(backfit) needs. A wheel leaves this component out.
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

set(package_dir "${CMAKE_INSTALL_LIBDIR}/cmake/backfit")
set_target_properties(backfit_core PROPERTIES EXPORT_NAME core)
write_basic_package_version_file(backfit-config-version.cmake COMPATIBILITY SameMinorVersion)

install(TARGETS backfit_core EXPORT backfit-targets
  ARCHIVE COMPONENT core INCLUDES DESTINATION "${CMAKE_INSTALL_INCLUDEDIR}")
install(DIRECTORY include/ TYPE INCLUDE COMPONENT core)
install(EXPORT backfit-targets NAMESPACE backfit:: DESTINATION "${package_dir}" COMPONENT core)
install(FILES cmake/backfit-config.cmake "${CMAKE_CURRENT_BINARY_DIR}/backfit-config-version.cmake"
  DESTINATION "${package_dir}" COMPONENT core)
