set positional-arguments

# Run the paper's experiments, draw every figure and check every claim
reproduce *flags:
    cargo run --release -- reproduce "$@"

# Run specs, such as `just run experiments/logz.yaml --set trials=5`
run +specs:
    cargo run --release -- run "$@"

# Redraw the figures and the report from the stored tables
figures *flags:
    cargo run --release -- plot "$@"

# Run the tests
test *filter:
    cargo test --release "$@"

# Check formatting and lints
lint:
    cargo fmt --check
    cargo clippy --all-targets -- -D warnings

# Time dkpp beside NumPy, faer, MKL and DPPy; name parts to run only those
bench *parts:
    sh benches/run.sh "$@"
