//! Programs that must not compile. After a change of compiler, `TRYBUILD=overwrite` renews the
//! expected messages.

/// scripts/cross.sh skips a module of this name.
mod rejected {
    #[test]
    fn safe_code_cannot_reach_shared_data_without_its_turn() {
        trybuild::TestCases::new().compile_fail("tests/rejected/*.rs");
    }
}
