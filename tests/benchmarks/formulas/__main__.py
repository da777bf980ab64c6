from tests.benchmarks.formulas import main

main()
