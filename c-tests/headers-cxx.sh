# The headers work as C++17 without a warning, and refuse ECBs of the wrong size.
. c-tests/harness/script.sh
. c-tests/harness/headers.sh

need "$CXX" "the headers are not checked as C++"
check_headers $CXX -x c++ -std=c++17
