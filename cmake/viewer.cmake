# Installs NiiVue, which draws the brain in the viewer, as viewer/package-lock.json pins it. Nothing else needs
# it, so a failure is a warning; the page then says what to do.
option(NEUROGRAPH_VIEWER "Fetch NiiVue for the viewer with npm" ON)

function(install_niivue)
  cmake_path(SET source NORMALIZE "${CMAKE_CURRENT_FUNCTION_LIST_DIR}/../viewer")
  set(work "${CMAKE_CURRENT_BINARY_DIR}/viewer")
  set(bundle "${work}/node_modules/@niivue/niivue/dist/niivue.umd.js")
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS "${source}/package-lock.json" "${source}/NOTICE.txt")

  # The stamp is written last, so a fetch that was cut short is made again.
  file(SHA256 "${source}/package-lock.json" lock)
  set(stamp "${work}/node_modules/${lock}.stamp")
  if(NOT EXISTS "${stamp}")
    find_program(NEUROGRAPH_NPM npm)
    if(NOT NEUROGRAPH_NPM)
      message(WARNING "Building without the viewer, because npm was not found.")
      return()
    endif()
    file(COPY "${source}/package.json" "${source}/package-lock.json" DESTINATION "${work}")
    # Without a network, npm's own retries would take minutes.
    execute_process(
      COMMAND "${NEUROGRAPH_NPM}" ci --ignore-scripts --omit=optional --prefer-offline --no-audit --no-fund
              --no-update-notifier --fetch-retries=0 --fetch-timeout=20000
      WORKING_DIRECTORY "${work}" TIMEOUT 120 RESULT_VARIABLE status OUTPUT_QUIET ERROR_VARIABLE reason)
    if(NOT status EQUAL 0 OR NOT EXISTS "${bundle}")
      message(WARNING "Building without the viewer, because `npm ci` failed (${status}):\n${reason}")
      return()
    endif()
    file(TOUCH "${stamp}")
  endif()

  # NiiVue's own package has no licence file; the packages that it bundles do. What it copies into its source,
  # and what numcodecs compiles (see codecs/*/build.sh there), is in NOTICE.txt: check that on an upgrade.
  file(READ "${source}/NOTICE.txt" notices)
  file(GLOB licences RELATIVE "${work}/node_modules"
       "${work}/node_modules/*/[Ll][Ii][Cc][Ee][Nn]*" "${work}/node_modules/@*/*/[Ll][Ii][Cc][Ee][Nn]*")
  foreach(licence IN LISTS licences)
    cmake_path(GET licence PARENT_PATH package)
    file(READ "${work}/node_modules/${licence}" text)
    string(APPEND notices "\n==== ${package} ====\n\n${text}")
  endforeach()
  file(WRITE "${work}/LICENSES.txt" "${notices}")
  install(FILES "${bundle}" "${work}/LICENSES.txt" DESTINATION neurograph/server/static/vendor)
endfunction()

if(NEUROGRAPH_VIEWER)
  install_niivue()
endif()
