//! A raw handle can end any turn taken through its gate, even one that guards a `&mut`.

fn main() {
    let gate = taketurns::Gate::open("g").unwrap();
    let _ = taketurns::raw::Handle::new(gate);
}
