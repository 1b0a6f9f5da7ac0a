//! The methods and traits that are the same on several handles or guards.

/// What every handle has. It must wrap one field that is `Clone`, and have a `name`.
macro_rules! handle_traits {
    ($handle:ident $(<$type:ident>)?) => {
        impl$(<$type: taketurns_core::Shareable>)? Clone for $handle$(<$type>)? {
            fn clone(&self) -> Self {
                Self(self.0.clone())
            }
        }

        crate::debug::debug_fields!(
            [$($type: taketurns_core::Shareable)?] $handle$(<$type>)?, |this| { name: this.name() }
        );

        // A panic leaves nothing that a killed writer could not, and users must handle that.
        impl$(<$type: taketurns_core::Shareable>)? std::panic::UnwindSafe for $handle$(<$type>)? {}
        impl$(<$type: taketurns_core::Shareable>)? std::panic::RefUnwindSafe for $handle$(<$type>)? {}
    };
}

/// What every guard has. It must wrap one field that dereferences to the value.
macro_rules! guard_traits {
    (mut $guard:ident<T: $($bound:tt)*) => {
        guard_traits!($guard<T: $($bound)*);

        impl<T: $($bound)* std::ops::DerefMut for $guard<'_, T> {
            #[inline(always)]
            fn deref_mut(&mut self) -> &mut T {
                &mut self.0
            }
        }
    };
    ($guard:ident<T: $($bound:tt)*) => {
        impl<T: $($bound)* std::ops::Deref for $guard<'_, T> {
            type Target = T;

            #[inline(always)]
            fn deref(&self) -> &T {
                &self.0
            }
        }

        impl<T: std::fmt::Debug + $($bound)* std::fmt::Debug for $guard<'_, T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                T::fmt(self, f)
            }
        }
    };
}

/// `map` and `filter_map`, from a guard of `T` to the guard `$mapped`.
macro_rules! map_methods {
    ($mapped:ident $(, $mut:tt)?) => {
        /// The same turn, as a guard of the part of the value that `pick` returns.
        pub fn map<U: ?Sized>(
            guard: Self,
            pick: impl FnOnce(&$($mut)? T) -> &$($mut)? U,
        ) -> $mapped<'a, U> {
            match Self::filter_map(guard, |value| Some(pick(value))) {
                Ok(mapped) => mapped,
                Err(_) => unreachable!("there is always a part"),
            }
        }

        /// As [`map`](Self::map), for a part that may not be there.
        ///
        /// # Errors
        ///
        /// The same guard, if `pick` returns `None`.
        #[doc(alias = "try_map")]
        pub fn filter_map<U: ?Sized>(
            guard: Self,
            pick: impl FnOnce(&$($mut)? T) -> Option<&$($mut)? U>,
        ) -> Result<$mapped<'a, U>, Self> {
            guard.0.filter_map(pick).map($mapped).map_err(Self)
        }
    };
}

/// As `wait_methods`, for an operation that needs a turn. `$gate` is where the turn is taken, and
/// `$body` gives the result from `$turn`.
macro_rules! turn_methods {
    ($(
        $(#[$doc:meta])*
        fn [$wait:ident, $try:ident, $timeout:ident, $async:ident] $(<$generic:ident>)?
            ($($parameter:tt)*) -> $output:ty
            $(where [$($bounds:tt)*])?
        { let $turn:ident = $gate:expr => $request:expr; $body:expr }
    )*) => {crate::wait::wait_methods! {$(
        $(#[$doc])*
        fn [$wait, $try, $timeout, $async] $(<$generic>)? ($($parameter)*) -> $output
            $(where [$($bounds)*])?
        {
            |limit| {
                let $turn = $gate.acquire_here($request, limit)?;
                $body
            },
            async {
                let $turn = $gate.acquire_async($request).await?;
                $body
            }
        }
    )*}};
}

/// The methods that are the same on every handle whose field has a `gate`.
macro_rules! gate_methods {
    () => {
        /// Who holds and who waits. Never blocks.
        pub fn status(&self) -> crate::Status {
            self.0.gate().status()
        }

        /// Trades strict arrival order for throughput: see [`Gate::set_patience`](crate::Gate::set_patience).
        pub fn set_patience(&self, patience: std::time::Duration) {
            self.0.gate().set_patience(patience);
        }

        /// The name by which it, or its region, was opened.
        pub fn name(&self) -> &std::ffi::OsStr {
            self.0.gate().name()
        }
    };
}

/// The ways to open a handle: around a `$core` that has an `open`, or else with its own `open_with`.
macro_rules! open_methods {
    ($core:ident) => {
        open_methods!();

        /// Opens `name` with `options`, building the value in place as
        /// [`Region::open_with`](crate::Region::open_with) does.
        ///
        /// # Errors
        ///
        /// Those of [`open`](Self::open) and of [`Options::open`](crate::Options::open).
        pub fn open_with(
            options: &crate::Options,
            name: impl AsRef<std::ffi::OsStr>,
            build: impl FnOnce(&mut T),
        ) -> crate::Result<Self> {
            $core::open(options, name.as_ref(), build).map(Self)
        }
    };
    () => {
        /// Opens `name`. If nobody has built it yet, its value starts as `initial`.
        ///
        /// This does not wait for a turn. Names are those of [`Gate::open`](crate::Gate::open).
        ///
        /// # Errors
        ///
        /// [`LayoutMismatch`](crate::ErrorKind::LayoutMismatch) if the file holds another type,
        /// and those of `Gate::open`. The file is left as it is.
        pub fn open(name: impl AsRef<std::ffi::OsStr>, initial: T) -> crate::Result<Self> {
            Self::open_with(&crate::Options::new(), name, |value| *value = initial)
        }

        /// Opens what another process has built.
        ///
        /// # Errors
        ///
        /// [`NotFound`](crate::ErrorKind::NotFound) if none has, and those of [`open`](Self::open).
        pub fn open_existing(name: impl AsRef<std::ffi::OsStr>) -> crate::Result<Self> {
            Self::open_with(&crate::Options::new().create(false), name, |_| {})
        }
    };
}

pub(crate) use {
    gate_methods, guard_traits, handle_traits, map_methods, open_methods, turn_methods,
};
