//! Programs that must not compile. After a change of compiler, `TRYBUILD=overwrite` renews the
//! expected messages.

#[test]
fn wrong_call_orders_and_unshareable_types_do_not_compile() {
    let cases = trybuild::TestCases::new();
    cases.compile_fail("tests/rejected/*.rs");
}
