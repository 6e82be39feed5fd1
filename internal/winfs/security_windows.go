package winfs

import (
	"os"
	"unsafe"

	"golang.org/x/sys/windows"
)

// EnableBackupPrivilege lets this process read files whatever their access
// control lists say. It does nothing unless the user holds that privilege, as
// an elevated administrator or a backup operator does.
func EnableBackupPrivilege() error {
	var token windows.Token
	if err := windows.OpenProcessToken(windows.CurrentProcess(), windows.TOKEN_ADJUST_PRIVILEGES, &token); err != nil {
		return err
	}
	defer func() { _ = token.Close() }()
	wanted := windows.Tokenprivileges{PrivilegeCount: 1}
	wanted.Privileges[0].Attributes = windows.SE_PRIVILEGE_ENABLED
	if err := windows.LookupPrivilegeValue(nil, windows.StringToUTF16Ptr("SeBackupPrivilege"), &wanted.Privileges[0].Luid); err != nil {
		return err
	}
	return windows.AdjustTokenPrivileges(token, false, &wanted, 0, nil, nil)
}

// Private returns what stands for mode 0600: access for this user, the
// system and the administrators, and none inherited from the folder above.
// OpenSSH for Windows requires the same of a secret key.
func Private() (*windows.SECURITY_DESCRIPTOR, error) {
	user, err := windows.GetCurrentProcessToken().GetTokenUser()
	if err != nil {
		return nil, err
	}
	list := "D:P"
	for _, who := range []string{user.User.Sid.String(), "SY", "BA"} {
		list += "(A;;FA;;;" + who + ")"
	}
	return windows.SecurityDescriptorFromString(list)
}

// AccessList returns the access control list of a file.
func AccessList(path string) (*windows.SECURITY_DESCRIPTOR, error) {
	f, err := open(path, windows.READ_CONTROL, true)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return windows.GetSecurityInfo(handle(f), windows.SE_FILE_OBJECT, windows.DACL_SECURITY_INFORMATION)
}

func securityAttributes(access *windows.SECURITY_DESCRIPTOR) *windows.SecurityAttributes {
	return &windows.SecurityAttributes{Length: uint32(unsafe.Sizeof(windows.SecurityAttributes{})), SecurityDescriptor: access}
}

// Create makes a new file that has the given access control list from its first
// moment. If that is nil, the file inherits its folder's.
func Create(path string, access *windows.SECURITY_DESCRIPTOR) (*os.File, error) {
	return createFile(path, windows.GENERIC_READ|windows.GENERIC_WRITE, windows.FILE_SHARE_READ|windows.FILE_SHARE_WRITE,
		securityAttributes(access), windows.CREATE_NEW, windows.FILE_ATTRIBUTE_NORMAL|windows.FILE_FLAG_OPEN_REPARSE_POINT)
}

// CreateExclusive opens or makes a hidden file that nobody else can open, and
// that Windows deletes when it is closed or its process dies.
func CreateExclusive(path string) (*os.File, error) {
	return createFile(path, windows.GENERIC_WRITE|windows.DELETE, 0, nil, windows.OPEN_ALWAYS,
		windows.FILE_ATTRIBUTE_HIDDEN|windows.FILE_FLAG_DELETE_ON_CLOSE|windows.FILE_FLAG_OPEN_REPARSE_POINT)
}
