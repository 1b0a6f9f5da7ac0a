//! Stand-ins for the modules through which the engine knows the system.

pub(crate) mod host;
pub(crate) mod linger;
pub(crate) mod sys;

pub(crate) mod name {
    pub(crate) struct Name;

    impl Name {
        pub(crate) fn given(&self) -> &str {
            "model"
        }

        pub(crate) fn path(&self) -> &str {
            self.given()
        }
    }
}
